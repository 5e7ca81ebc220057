"""Upper bounds on the profit of a river."""

"""Upper bounds on the profit of a river. docs/bounds.md has the arguments; start reading at `rounds`."""

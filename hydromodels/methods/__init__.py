"""The methods that solve a Pyomo model, and the entry points that pick one."""

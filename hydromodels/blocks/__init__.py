"""Pyomo blocks for the parts of a case. Each function fills the block that it is given."""

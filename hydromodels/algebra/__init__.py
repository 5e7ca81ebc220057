"""The equations of a river's water and machines. Each function fills the Pyomo block that it is given."""

"""Any Pyomo model as arrays, and the solvers that work on them. Nothing here knows of rivers."""

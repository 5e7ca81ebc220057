"""Physical and commercial laws, each written once for numbers, arrays and Pyomo expressions."""

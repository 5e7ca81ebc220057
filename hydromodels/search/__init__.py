"""The search of `auto`: one sequence of steps for every nonlinear river."""

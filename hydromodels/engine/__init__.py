"""What the methods share: models with their solvers, the search, repairs and explanations."""

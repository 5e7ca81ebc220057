"""The result of a solve, in memory and on disk."""

"""A case: the frozen, validated description of a river and of how its power is sold."""

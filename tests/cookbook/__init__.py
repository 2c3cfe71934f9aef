"""The cookbook, run on its data and checked against exact computation."""

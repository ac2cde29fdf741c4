"""Random fields, and their reduction to a few variables."""

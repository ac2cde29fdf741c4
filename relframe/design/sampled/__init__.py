"""Reliability constraints from a weighted sample, of the model or of a surrogate."""

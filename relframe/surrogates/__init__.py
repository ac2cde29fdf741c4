"""Kriging surrogates, which know nothing of the model."""

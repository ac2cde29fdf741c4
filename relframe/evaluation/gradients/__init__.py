"""Derivatives of the model: by differences, or from the problem's own gradient."""

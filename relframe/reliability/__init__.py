"""Reliability methods, one to a file. Importing one registers it."""

from . import form, mean_value, monte_carlo, sorm

__all__ = ["form", "mean_value", "monte_carlo", "sorm"]

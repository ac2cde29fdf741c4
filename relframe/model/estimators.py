"""Moved to `fitting/estimators.py`."""

from .fitting import ESTIMATORS

__all__ = ["ESTIMATORS"]

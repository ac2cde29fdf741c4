"""The entry points."""

from .analysis import analyze, methods, sweep
from .optimization import optimize
from .propagation import propagate

__all__ = ["analyze", "methods", "optimize", "propagate", "sweep"]

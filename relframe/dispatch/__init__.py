"""The entry points."""

from .analysis import analyze, methods, sweep
from .optimization import optimize

__all__ = ["analyze", "methods", "optimize", "sweep"]

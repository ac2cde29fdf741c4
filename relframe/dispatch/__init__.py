"""The entry points."""

from .analysis import analyze, methods, sweep
from .calibration import calibrate
from .optimization import optimize
from .propagation import propagate
from .service_life import lifetime

__all__ = ["analyze", "calibrate", "lifetime", "methods", "optimize", "propagate", "sweep"]

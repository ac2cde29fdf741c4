"""Structural reliability and design under uncertainty, in few model evaluations."""

import importlib
from typing import TYPE_CHECKING, Any

from .dispatch import analyze, methods, sweep
from .errors import InputError, ModelError, NotConverged, ReliabilityWarning
from .evaluation.limit_state import LimitState
from .reliability.estimate import Estimate, register_method
from .model.families import (
    Exponential,
    Gamma,
    Gumbel,
    Lognormal,
    Normal,
    Rayleigh,
    Uniform,
    Weibull,
)
from .model.problem import Problem
from .optimizers.search import Search, register_optimizer
from .results.record import load
from .results.result import Result
from .results.sweep import Sweep
from .version import __version__

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Estimate",
    "Exponential",
    "Gamma",
    "Gumbel",
    "InputError",
    "LimitState",
    "Lognormal",
    "ModelError",
    "Normal",
    "NotConverged",
    "Problem",
    "Rayleigh",
    "ReliabilityWarning",
    "Result",
    "Search",
    "Sweep",
    "Uniform",
    "Weibull",
    "__version__",
    "analyze",
    "load",
    "methods",
    "plot",
    "register_method",
    "register_optimizer",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # Matplotlib is slow to import, so it waits until it is needed
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module 'relframe' has no attribute {name!r}")

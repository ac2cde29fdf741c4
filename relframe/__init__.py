"""Structural reliability and design under uncertainty, in few model evaluations."""

import importlib
from typing import TYPE_CHECKING, Any

from .design.task import DesignTask, Optimum, register_design_method
from .dispatch import analyze, methods, optimize, sweep
from .errors import InputError, ModelError, NotConverged, ReliabilityWarning
from .evaluation.external import ExternalModel
from .evaluation.limit_state import LimitState
from .model.design_variable import Design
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
from .model.fitting import fit
from .model.problem import Problem
from .model.tables.reader import read_samples
from .model.tolerance import ToleranceTable
from .model.uncertain import UncertainNormal
from .optimizers.search import Search, register_optimizer
from .reliability.estimate import Estimate, register_method
from .results.design_result import DesignResult
from .results.record import load
from .results.result import Result
from .results.sweep import Sweep
from .version import __version__

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Design",
    "DesignResult",
    "DesignTask",
    "Estimate",
    "Exponential",
    "ExternalModel",
    "Gamma",
    "Gumbel",
    "InputError",
    "LimitState",
    "Lognormal",
    "ModelError",
    "Normal",
    "NotConverged",
    "Optimum",
    "Problem",
    "Rayleigh",
    "ReliabilityWarning",
    "Result",
    "Search",
    "Sweep",
    "ToleranceTable",
    "UncertainNormal",
    "Uniform",
    "Weibull",
    "__version__",
    "analyze",
    "fit",
    "load",
    "methods",
    "optimize",
    "plot",
    "read_samples",
    "register_design_method",
    "register_method",
    "register_optimizer",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # Matplotlib is slow to import, so it waits until it is needed
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module 'relframe' has no attribute {name!r}")

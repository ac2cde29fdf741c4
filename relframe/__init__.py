"""Structural reliability and design under uncertainty, in few model evaluations."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, ModelError, NotConverged, ReliabilityWarning, RunsPending
from .model.copulas.copula import Copula
from .model.dependence.conditional import Conditional
from .model.design_variable import Design
from .model.distributions.derived import maximum, minimum, truncate
from .model.distributions.families import (
    Exponential,
    Gamma,
    Gumbel,
    Lognormal,
    Normal,
    Rayleigh,
    Uniform,
    Weibull,
)
from .model.distributions.seed import Seed
from .model.distributions.uncertain_normal import UncertainNormal
from .model.evidence import Inspected, Measured, Survived
from .model.fields.field import Field
from .model.loads import Process, Renewed
from .model.problem import Problem
from .model.tolerance import ToleranceTable
from .version import __version__

if TYPE_CHECKING:
    from . import plot
    from .design.task import DesignTask, Optimum, register_design_method
    from .dispatch import analyze, calibrate, lifetime, methods, optimize, propagate, sweep
    from .evaluation.limit_state import LimitState
    from .evaluation.offline.model import OfflineModel
    from .evaluation.solvers.external import ExternalModel
    from .model.fitting.ranking import fit
    from .model.tables.reader import read_samples
    from .optimizers.search import Search, register_optimizer
    from .reliability import Estimate, register_method
    from .report.page import write_report
    from .results.calibration import Calibration
    from .results.design_result import DesignResult
    from .results.lifetime import Lifetime
    from .results.record import load
    from .results.result import Result
    from .results.spread import Spread
    from .results.sweep import Sweep

__all__ = [
    "Calibration",
    "Conditional",
    "Copula",
    "Design",
    "DesignResult",
    "DesignTask",
    "Estimate",
    "Exponential",
    "ExternalModel",
    "Field",
    "Gamma",
    "Gumbel",
    "InputError",
    "Inspected",
    "Lifetime",
    "LimitState",
    "Lognormal",
    "Measured",
    "ModelError",
    "Normal",
    "NotConverged",
    "OfflineModel",
    "Optimum",
    "Problem",
    "Process",
    "Rayleigh",
    "ReliabilityWarning",
    "Renewed",
    "Result",
    "RunsPending",
    "Search",
    "Seed",
    "Spread",
    "Survived",
    "Sweep",
    "ToleranceTable",
    "UncertainNormal",
    "Uniform",
    "Weibull",
    "__version__",
    "analyze",
    "calibrate",
    "fit",
    "lifetime",
    "load",
    "maximum",
    "methods",
    "minimum",
    "optimize",
    "plot",
    "propagate",
    "read_samples",
    "register_design_method",
    "register_method",
    "register_optimizer",
    "sweep",
    "truncate",
    "write_report",
]

# What declares a problem is imported above. The rest waits until it is first used.
_ON_FIRST_USE = {
    ".design.task": ("DesignTask", "Optimum", "register_design_method"),
    ".dispatch": ("analyze", "calibrate", "lifetime", "methods", "optimize", "propagate", "sweep"),
    ".evaluation.solvers.external": ("ExternalModel",),
    ".evaluation.limit_state": ("LimitState",),
    ".evaluation.offline.model": ("OfflineModel",),
    ".model.fitting.ranking": ("fit",),
    ".model.tables.reader": ("read_samples",),
    ".optimizers.search": ("Search", "register_optimizer"),
    ".reliability": ("Estimate", "register_method"),
    ".report.page": ("write_report",),
    ".results.calibration": ("Calibration",),
    ".results.design_result": ("DesignResult",),
    ".results.lifetime": ("Lifetime",),
    ".results.record": ("load",),
    ".results.result": ("Result",),
    ".results.spread": ("Spread",),
    ".results.sweep": ("Sweep",),
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    for module, names in _ON_FIRST_USE.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module 'relframe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

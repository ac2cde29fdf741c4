"""Figures of results. Each function accepts `ax=` and returns the Matplotlib figure.

Without `ax` the figure is not registered with pyplot: save it with `savefig`. For a window, pass
axes from `pyplot.subplots()`.
"""

from .design import design_history, design_path, tolerance_table
from .paths import mpp_path
from .sampling import convergence, surrogate
from .scarce import confidence_bound, fitted, posterior
from .sweeps import cdf, evaluations, importance

__all__ = [
    "cdf",
    "confidence_bound",
    "convergence",
    "design_history",
    "design_path",
    "evaluations",
    "fitted",
    "importance",
    "mpp_path",
    "posterior",
    "surrogate",
    "tolerance_table",
]

"""Figures of results. Each function accepts `ax=` and returns the Matplotlib figure.

Without `ax` the figure is not registered with pyplot: save it with `savefig`, or end a notebook's
cell with it. For a window, pass axes from `pyplot.subplots()`. No figure runs the model, unless it
is asked for `contours`.
"""

from .assessment import calibration, fragility, lifetime
from .design import design_history, design_path, tolerance_table
from .design_points import field, mpp_path
from .influence import importance, value_of_information
from .scarce_data import confidence_bound, fitted, posterior
from .spread import sobol, spread
from .surrogates import convergence, surrogate
from .sweeps import beta, cdf, evaluations

__all__ = [
    "beta",
    "calibration",
    "cdf",
    "confidence_bound",
    "convergence",
    "design_history",
    "design_path",
    "evaluations",
    "field",
    "fitted",
    "fragility",
    "importance",
    "lifetime",
    "mpp_path",
    "posterior",
    "sobol",
    "spread",
    "surrogate",
    "tolerance_table",
    "value_of_information",
]

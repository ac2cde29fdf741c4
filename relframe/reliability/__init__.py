"""The methods that `analyze` takes by name. Importing one registers it."""

from ..estimate import METHODS, Estimate, register_method  # noqa: I001

# In the order that they are listed to users
from . import (  # noqa: F401
    auto,
    mean_value,
    form,
    sorm,
    monte_carlo,
    importance,
    subset,
    line_sampling,
    two_stage_kriging,
    kriging_is,
    active_kriging,
    kdrm,
    aic,
    bayesian,
)

__all__ = ["METHODS", "Estimate", "register_method"]  # here, the built-in ones are registered

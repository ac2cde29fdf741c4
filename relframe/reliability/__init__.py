"""Reliability methods, one to a file. Importing one registers it."""

# In the order that they are listed to users
from . import (  # noqa: F401, I001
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

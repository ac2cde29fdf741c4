"""Reliability methods, one to a file. Importing one registers it."""

from . import (  # noqa: F401
    active_kriging,
    aic,
    bayesian,
    form,
    importance,
    kdrm,
    kriging_is,
    mean_value,
    monte_carlo,
    sorm,
    subset,
    two_stage_kriging,
)

"""The design methods. Importing one registers it."""

from . import aic, auto, kriging, pma, ria, sampling, sora  # noqa: F401

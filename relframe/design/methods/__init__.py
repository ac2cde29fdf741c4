"""The design methods. Importing one registers it."""

from . import aic, auto, kriging, sampling, sora_pma_ria  # noqa: F401

"""Design optimization under reliability constraints. Importing a method registers it."""

from . import aic, first_order, kriging, sampling  # noqa: F401

"""Result types, and how they are printed and saved."""

# So that `load` knows every kind
from . import calibration, design_result, lifetime, result, spread, sweep  # noqa: F401

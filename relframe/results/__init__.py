"""Result types, and how they are printed and saved."""

from . import design_result, lifetime, result, spread, sweep  # noqa: F401  (so that `load` knows every kind)

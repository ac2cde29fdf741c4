"""Optimizers, which know nothing of the model. Importing one registers it."""

from . import hlrf, interior_point, mmfd, quasi_newton, sqp

__all__ = ["hlrf", "interior_point", "mmfd", "quasi_newton", "sqp"]

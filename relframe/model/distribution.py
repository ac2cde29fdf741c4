"""The former place of the distributions."""

from .distributions.adapters import ScipyDistribution
from .distributions.base import Distribution

__all__ = ["Distribution", "ScipyDistribution"]

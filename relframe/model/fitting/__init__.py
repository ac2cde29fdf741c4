"""Distributions that are fitted to measurements."""

from .estimators import ESTIMATORS
from .ranking import FEWEST_SAMPLES, Candidate, Fitted, candidate, family_names, fit, rank

__all__ = [
    "ESTIMATORS",
    "FEWEST_SAMPLES",
    "Candidate",
    "Fitted",
    "candidate",
    "family_names",
    "fit",
    "rank",
]

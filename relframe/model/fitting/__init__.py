"""Distributions that are fitted to measurements."""

from .ranking import FEWEST_SAMPLES, Candidate, Fitted, candidate, family_names, fit, rank

__all__ = ["FEWEST_SAMPLES", "Candidate", "Fitted", "candidate", "family_names", "fit", "rank"]

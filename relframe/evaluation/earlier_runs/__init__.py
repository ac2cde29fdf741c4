"""Runs that were made before this analysis, which `runs=` hands to it."""

from .reuse import EarlierRuns, earlier_runs

__all__ = ["EarlierRuns", "earlier_runs"]

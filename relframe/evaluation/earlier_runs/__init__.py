"""Runs that were made before this analysis, which `runs=` hands to it."""

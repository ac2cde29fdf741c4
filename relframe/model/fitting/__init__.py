"""Distributions that are fitted to measurements."""

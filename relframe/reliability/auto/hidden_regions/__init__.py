"""Probing for failure regions that no run has shown."""

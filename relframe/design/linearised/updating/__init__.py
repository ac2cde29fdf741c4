"""The runs that keep the modes up to date as the design moves, and that look for new ones."""

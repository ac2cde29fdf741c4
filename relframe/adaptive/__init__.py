"""The adaptive engine: runs, a forecast from them, a check of it, and a search beyond it."""

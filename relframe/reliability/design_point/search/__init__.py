"""The search for one response's design point at one level, and the checks on what it finds."""

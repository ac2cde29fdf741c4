"""Reliability constraints from tangent planes at the design points, which responses share.

`constraints.py` gives the optimization its margins from the planes of `modes/`. `updating/` renews
those as the design moves, and `checking/` corrects them to the true pf.
"""

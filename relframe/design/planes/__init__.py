"""Reliability constraints from tangent planes at the design points, which responses share.

`constraints.py` gives the optimization its margins from the planes of each `mode.py`. `tracker.py`
renews those as the design moves, and `bias_correction.py` corrects them to the true pf.
"""

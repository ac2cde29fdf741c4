"""What FORM, AMV+ and SORM share.

`first_order.py` has the design points found by `search/`, `sweeps/` or `systems/`, and
`estimates.py` takes pf from their tangent planes.
"""

"""Design optimization under reliability constraints.

Each of the `methods/` hands its view of those constraints, from `planes/` or from
`sampled_quantiles.py`, to `cycles.py`.
"""

from . import methods  # noqa: F401

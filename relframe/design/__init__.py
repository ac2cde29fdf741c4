"""Design optimization under reliability constraints.

`methods/` has one method a file. Each hands its view of the reliability constraints, from
`linearised/` or `sampled/`, to the cycles of `optimization/`.
"""

from . import methods  # noqa: F401

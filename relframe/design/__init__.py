"""Design optimization under reliability constraints.

`methods/` has one method a file. Each hands its view of the reliability constraints, from
`linearised/` or `sampled/`, to the cycles of `optimization/`. `on_kriging/` holds what the
kriging method adds to the parts of active learning.
"""

from . import methods  # noqa: F401

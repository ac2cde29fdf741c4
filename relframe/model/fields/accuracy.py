"""How well a reduced field keeps the scatter of its local averages, which it gets wrong first."""

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Array
from .kernels import Kernel

CENTRES = 24  # fewer miss a fault that is only in places, and more slow every field's set-up
MOST_AVERAGED = 150  # points, to which a larger window is thinned: the time grows with the square


def error_of_averages(matrix: Array, points: Array, kernel: Kernel) -> float:
    """The worst relative error in an average's standard deviation, over windows of all sizes."""
    rng, worst = np.random.default_rng(0), 0.0
    counts = np.unique(np.geomspace(min(3, len(points)), len(points), 8).astype(int))
    for centre in rng.permutation(len(points))[:CENTRES]:
        nearest = np.argsort(cdist(points[[centre]], points)[0])
        for count in counts:
            window = rng.permutation(nearest[:count])[:MOST_AVERAGED]
            exact = np.sqrt(kernel(cdist(points[window], points[window])).mean())
            worst = max(worst, abs(np.linalg.norm(matrix[window].mean(axis=0)) / exact - 1))
    return float(worst)

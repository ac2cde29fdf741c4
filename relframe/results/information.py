"""The value of learning one variable exactly, before choosing between a repair and the risk.

With the cost r of a repair and f of a failure, it is min(r, f pf) - E[min(r, f pf(X))], as in
Straub, Ehre and Papaioannou (2022). pf(X) follows by Bayes' rule from where the failures lie.
"""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage, special

from ..arrays import Array

STEP = 0.1
EDGES = np.arange(-85, 86) * STEP  # of the bins of a variable's normal score
# The kernel's width, as a share of the sample's own deviation or of 1. With less, noise gives every
# variable some value; with more, the edge of a variable that decides alone is blurred.
SMOOTHING = 0.3


def shares_by_score(scores: Array, weights: Array) -> Array:
    """The share of a sample in each bin, smoothed in a way that keeps its mean and variance."""
    mean = np.average(scores, weights=weights)
    std = np.sqrt(np.average((scores - mean) ** 2, weights=weights)) + 1e-9
    width = SMOOTHING * min(std, 1)
    shrunk = mean + (scores - mean) * np.sqrt(1 - (width / std) ** 2)
    shares = np.histogram(shrunk.clip(EDGES[0], EDGES[-1]), EDGES, weights=weights)[0]
    return ndimage.gaussian_filter1d(shares / shares.sum(), width / STEP).round(12)


def values_of_information(
    shares: Mapping[str, Array], side: int, pf: float, repair: float, failure: float
) -> dict[str, float]:
    """`shares` are those of the failures or, if `side` is -1, of the safe outcomes."""
    prior = np.diff(special.ndtr(EDGES))
    values = {}
    for name, share in shares.items():
        fails = pf * share if side > 0 else (prior - (1 - pf) * share).clip(min=0)
        informed = np.minimum(repair * prior, failure * fails).sum()
        values[name] = max(min(repair, failure * pf) - float(informed), 0.0)
    return values

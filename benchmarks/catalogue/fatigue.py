"""Strain-life fatigue."""

import numpy as np


def cycles_to_failure(strain, elastic, b, plastic, c):
    """N from strain amplitude = elastic (2N)^b + plastic (2N)^c, with b and c negative."""
    # The log of the right side is convex in log 2N, so Newton's method converges from below
    log_reversals = np.log(strain / elastic) / b
    for _ in range(30):
        first, second = elastic * np.exp(b * log_reversals), plastic * np.exp(c * log_reversals)
        total = first + second
        log_reversals = log_reversals - np.log(total / strain) * total / (b * first + c * second)
    return np.exp(log_reversals) / 2

"""Two fields that correlate, one of which rises with depth. Their mean is normal."""

import numpy as np
from scipy import special

import relframe as rf

DEPTHS = np.linspace(0, 10, 21)


def two_fields(correlation, **options):
    variables = {
        "c": rf.Field(lambda z: rf.Normal(10 + 2 * z, cov=0.2), DEPTHS, 3, "exponential"),
        "phi": rf.Field(rf.Normal(30, 3), DEPTHS, 3, "exponential"),
    }
    return rf.Problem(
        variables,
        lambda c, phi: np.mean(c + phi, axis=0) - 44,
        correlation={("c", "phi"): correlation},
        **options,
    )


def _pf(correlation):
    along = np.exp(-np.abs(DEPTHS[:, None] - DEPTHS) / 3)
    stds = np.array([0.2 * (10 + 2 * DEPTHS), np.full(21, 3)]).ravel() / 21
    variance = stds @ np.kron([[1, correlation], [correlation, 1]], along) @ stds
    return float(special.ndtr(-6 / variance**0.5))


TWO_FIELDS = {correlation: _pf(correlation) for correlation in (-0.5, 0)}

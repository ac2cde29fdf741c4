"""95 % intervals on a probability, and its relative error."""

import math

from scipy import special

Z95 = 1.959964


def binomial_interval(hits: float, size: float) -> tuple[float, float]:
    """The Clopper-Pearson interval. With no hit, or no miss, it is one-sided."""
    if hits <= 0:
        return 0.0, -math.expm1(math.log(0.05) / size)
    if hits >= size:
        return 0.05 ** (1 / size), 1.0
    return (
        float(special.betaincinv(hits, size - hits + 1, 0.025)),
        float(special.betaincinv(hits + 1, size - hits, 0.975)),
    )


def log_interval(p: float, std: float, z: float = Z95) -> tuple[float, float]:
    """An interval that is symmetric in the log-odds, so that it stays between 0 and 1."""
    if not 0 < p < 1:
        return (0.0, 1.0) if std else (p, p)
    centre, half = special.logit(p), z * std / (p * (1 - p))
    return float(special.expit(centre - half)), float(special.expit(centre + half))


def relative_error(p: float, std: float) -> float:
    """The CoV of the rarer of failure and survival. It is what fixes beta, so it is what stops."""
    return std / min(p, 1 - p) if 0 < p < 1 else math.inf

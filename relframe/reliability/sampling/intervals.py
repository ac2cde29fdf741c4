"""95 % intervals on a probability, and the one test of when a sample is large enough."""

import math

from scipy import special

from ...evaluation.limit_state import LimitState
from ..estimate import Estimate

Z95 = 1.959964
FEW_EVENTS = 10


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


def sample_limit(g: LimitState, scalar: int, vectorized: int) -> float:
    """The evaluations that a sampling method may spend: `max_evals`, or else a default."""
    if g.evaluator.max_evals is not None:
        return g.remaining
    return vectorized if g.evaluator.problem.vectorized else scalar


def conclude(estimate: Estimate, error: float, target_cov: float | None, size: int) -> Estimate:
    """Say whether a sampled estimate is good enough. `target_cov` is None for a fixed size."""
    if math.isinf(error):
        what = "safe point" if estimate.pf > 0.5 else "failure"
        estimate.converged = False
        estimate.message = (
            f"No {what} was seen in {size:,} samples, so only the interval's bound is known. "
            'Sample more, or use method="importance", "subset" or "active_kriging".'
        )
    elif target_cov is not None and error > target_cov:
        estimate.converged = False
        estimate.message = (
            f"The budget ran out after {size:,} samples, short of target_cov={target_cov:g}. The "
            "estimate and its interval hold; raise max_evals to narrow them."
        )
    else:
        estimate.message = f"Converged on {size:,} samples."
        if error > FEW_EVENTS**-0.5:
            estimate.cautions.append("The sample is too small to fix pf: go by the interval.")
    return estimate

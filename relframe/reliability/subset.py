"""Subset simulation."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..checks import Count, Fraction
from ..errors import BudgetExhausted, InputError, NotConverged, no_region
from ..evaluation.limit_state import LimitState
from .estimate import Estimate, register_method
from .sampling.intervals import binomial_interval, relative_error
from .sampling.rare import RareEvent
from .sampling.sample_size import NO_ROOM, SampleSize
from .sampling.splitting import Stage, reach_zero

FIRST_SIZE = 1000
FEWEST_FAMILIES = 20  # of independent ancestors, below which their scatter is no basis to stop


@register_method("subset")
def subset_simulation(
    g: LimitState,
    *,
    samples: Count | None = None,
    target_cov: Fraction = 0.05,
    stage_probability: Fraction = 0.1,
) -> Estimate:
    """Reach a rare failure through likelier events, with Markov chains from each to the next.

    The CoV comes from the scatter among the independent first-stage points in how much failure
    descends from each. That allows for correlation along the chains and between the stages.

    Parameters
    ----------
    samples
        Fixes the samples in each stage, and makes one run. Without it, runs are added until
        `target_cov` or `max_evals`, and at most to 1e6 evaluations (1e7 if vectorised).
    target_cov
        The coefficient of variation to reach: of pf, or of 1 - pf if that is less.
    stage_probability
        The share of each stage that seeds the next.
    """
    if stage_probability > 0.5 or (samples or FIRST_SIZE) * stage_probability < 2:
        raise InputError("stage_probability must be at most 0.5, and leave 2 samples as seeds.")
    event, spent = RareEvent.of(g), g.n_evals
    sample_size = SampleSize.of(g, None, target_cov, scalar=10**6, vectorized=10**7)
    size = samples or int(min(FIRST_SIZE, max(sample_size.limit / 6, 20)))
    runs, trace = [_run(event, size, stage_probability)], []
    cost = (g.n_evals - spent) / size  # evaluations for each first-stage point
    while True:
        total = sum(run.size for run in runs)
        estimate, error, families = _pool(event, runs)
        trace.append((g.n_evals, estimate.pf, *(estimate.interval or ())))
        g.evaluator.progress.status = f"pf {estimate.pf:.3g}"
        shortfall = max((error / target_cov) ** 2, FEWEST_FAMILIES / max(families, 1))
        room = min((sample_size.limit - g.n_evals + spent) / (1.2 * cost), 4e6 / g.dim)
        size = int(min(max(total * min(shortfall - 1, 3), FIRST_SIZE), room))
        if samples or math.isinf(error) or shortfall <= 1 or size < FIRST_SIZE / 5:
            break
        run = _run(event, size, stage_probability)
        if not run.finished:
            break
        runs.append(run)
    estimate.estimates = trace
    if samples and runs[0].finished:  # what was fixed is one whole run, whatever that took
        sample_size = replace(sample_size, samples=g.n_evals - spent)
    sample_size.conclude(estimate, error, g.n_evals - spent)
    if math.isinf(error) and runs[0].finished and not runs[0].p:
        estimate.message = (
            f"{no_region(event.is_failure)} down to a probability of {runs[0].bound:.0e}: g levels "
            "off before it gets there."
        )
    return estimate


@dataclass(frozen=True)
class _Run:
    size: int
    p: float
    relative_variance: float
    families: float  # the effective number of first-stage points that the estimate rests on
    invalid: float
    bound: float
    finished: bool


def _run(event: RareEvent, size: int, share: float) -> _Run:
    g = event.g
    stage: Stage | None = None
    finished, invalid = False, 0.0
    with contextlib.suppress(BudgetExhausted):
        for stage in reach_zero(event.margin, g.rng.standard_normal((size, g.dim)), share, g.rng):
            if event.is_failure or stage.probability == 1:
                invalid = stage.probability * np.isinf(stage.h).mean()
        finished = True
    if stage is None:
        raise NotConverged(NO_ROOM)
    inside = stage.h <= 0
    shares = np.bincount(stage.ancestors[inside], minlength=size) / max(inside.sum(), 1)
    squares = float(shares @ shares)
    bound = stage.probability * binomial_interval(0, len(np.unique(stage.ancestors)))[1]
    p = stage.probability * inside.mean()
    return _Run(
        size, p, max(squares - 1 / size, 0), 1 / squares if p else 0, invalid, bound, finished
    )


def _pool(event: RareEvent, runs: list[_Run]) -> tuple[Estimate, float, float]:
    weights = np.array([run.size for run in runs]) / sum(run.size for run in runs)
    p = float(weights @ [run.p for run in runs])
    std = p * math.sqrt(weights**2 @ [run.relative_variance for run in runs])
    invalid = float(weights @ [run.invalid for run in runs])
    families = sum(run.families for run in runs)
    z = float(special.stdtrit(max(families / 2, 2), 0.975))
    estimate = event.estimate(p, std, (invalid, 0.0), z)
    if not p:
        bound = runs[0].bound
        estimate.interval = (0.0, bound) if event.is_failure else (1 - bound, 1.0)
    return estimate, relative_error(p, std), families

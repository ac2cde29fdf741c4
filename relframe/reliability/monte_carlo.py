"""Monte Carlo simulation."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..abilities import BETAS, CUT_SETS, DISCRETE, EVIDENCE, LIFETIME, SEEDS, takes
from ..arrays import Array
from ..checks import Count, Fraction
from ..errors import BudgetExhausted, InputError
from ..estimate import Estimate, Target, register_method
from ..evaluation.limit_state import LimitState
from ..sampling.counting import LevelsAtBetas, ProbabilitiesAtLevels
from ..sampling.sample_size import SampleSize, no_room
from ..sampling.streams import REPLICATES, Scheme, Streams
from ..service_life.curves import Curves, over_life
from ..service_life.on_model import first_passage_on
from ..service_life.spells import Service

FIRST_BATCH = 128
MOST_SAMPLES = 10**11


@register_method("mcs")
@takes(BETAS, EVIDENCE, CUT_SETS, DISCRETE, SEEDS, LIFETIME)
def monte_carlo(
    g: LimitState,
    targets: Sequence[Target],
    *,
    samples: Count | None = None,
    target_cov: Fraction | None = None,
    sampling: Scheme = "random",
) -> list[Estimate]:
    """Estimate pf as the failing share of a sample. One sample serves all levels.

    Parameters
    ----------
    samples
        Fixes the number of samples. Without it, sampling goes on until `target_cov` or the budget,
        and without a budget at most to 1e6 samples (2e7 if vectorised).
    target_cov
        The coefficient of variation to reach: of pf, or of 1 - pf if that is less. It is 0.05
        unless given. A fixed sample is held to it only if it is given.
    sampling
        "random", "lhs" for Latin hypercubes, or "sobol" for scrambled Sobol points.
    """
    if samples is not None and samples > MOST_SAMPLES:
        raise InputError(f'samples is limited to {MOST_SAMPLES:.0e}. Use method="importance".')
    sample_size = SampleSize.of(g, samples, target_cov, scalar=10**6, vectorized=2 * 10**7)
    g.evaluator.progress.total = samples
    given = np.array([target.value for target in targets])
    with contextlib.closing(Streams(sampling, g.dim, g.rng)) as streams:
        counts: LevelsAtBetas | ProbabilitiesAtLevels = (
            LevelsAtBetas(g, given)
            if targets[0].level is None
            else ProbabilitiesAtLevels(g, given, streams.count)
        )
        with contextlib.suppress(BudgetExhausted):
            _sample(g, streams, counts, sample_size)
    if not counts.size:
        raise no_room(g)
    return counts.estimates(sample_size)


def _sample(
    g: LimitState,
    streams: Streams,
    counts: LevelsAtBetas | ProbabilitiesAtLevels,
    sample_size: SampleSize,
) -> None:
    """Sample until the limit or the target."""
    wanted = float(sample_size.samples or FIRST_BATCH)
    while (size := counts.size) < min(wanted, sample_size.limit):
        largest = streams.largest
        # Whole rounds of the streams, and towards a target, never more than the sample so far
        batch = largest if sample_size.samples else min(max(size, FIRST_BATCH), largest)
        missing = math.ceil((wanted - size) / REPLICATES) * REPLICATES
        drawn = streams.draw(min(batch, missing, sample_size.limit - size))
        for u in _in_pieces(g, drawn, size):
            counts.add(u, g.components(u))
        if not sample_size.samples and (counts.size >= wanted or counts.size < largest):
            shortfall = (counts.worst_error() / sample_size.target_cov) ** 2
            growth = min(max(0.5 + shortfall / 2, 1.01), 2) if shortfall > 1 else 1
            wanted = counts.size * growth


def _in_pieces(g: LimitState, u: Array, before: int) -> Iterator[Array]:
    """A batch in pieces, so that running out of time, or an interruption, loses little of it."""
    done = 0
    while done < len(u):
        size = len(u) if g.evaluator.problem.vectorized else max(before + done, FIRST_BATCH)
        size = max(g.evaluator.affordable(size), 1)
        yield u[done : done + size]
        done += size


@over_life(monte_carlo)
def _over_life(g: LimitState, service: Service, *, samples: Count = 10_000) -> Curves:
    """`samples` is the number of lives."""
    passage = first_passage_on(g, service)
    passage.count(samples)
    curves = Curves.of(passage, f"By {samples:,} lives on the model itself.")
    if curves.converged and not curves.cumulative[0, -1] > 0:
        curves.converged = False
        curves.message = f'None of {samples:,} lives failed. Raise samples, or use "importance".'
    return curves

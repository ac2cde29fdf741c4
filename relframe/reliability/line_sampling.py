"""Line sampling."""

import contextlib
import math
from collections import Counter

from numpy.typing import ArrayLike

from ..abilities import CUT_SETS, DISCRETE, EVIDENCE, takes
from ..checks import Count, Fraction
from ..design_point.locating import MOST_DESIGN_POINTS, locate, rare_points
from ..errors import BudgetExhausted, InputError
from ..estimate import Estimate, register_method
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Optimizer
from ..sampling.lines import Directions, LineEstimator
from ..sampling.sample_size import SampleSize, no_room

FEWEST_FOR_A_VARIANCE = 10
FEWEST_LINES = 100  # with fewer, the rare line that matters most is too often missing
FIRST_BATCH, LARGEST_BATCH = 25, 2048
RUNS_A_LINE = 8  # allowed for in a budget: a smooth line takes about 4, and one with a jump 10


@register_method("line_sampling")
@takes(EVIDENCE, CUT_SETS, DISCRETE)
def line_sampling(
    g: LimitState,
    *,
    samples: Count | None = None,
    target_cov: Fraction | None = None,
    max_design_points: Count = MOST_DESIGN_POINTS,
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
) -> Estimate:
    """Average the exact probability along random lines that run towards the design points.

    A line that enters the failure region at the distance c contributes Phi(-c). It suits many
    variables and mildly curved surfaces, and needs no gradient: where no design point is found,
    subset stages give the directions.

    Parameters
    ----------
    samples
        Fixes the number of lines, each of which takes about four runs. Without it, lines are added
        until `target_cov` or the budget, and without a budget at most to 2e4 (2e5 if vectorised).
    target_cov
        As for `mcs`.
    max_design_points, optimizer, u0
        As for `importance`.
    """
    if samples is not None and samples < FEWEST_FOR_A_VARIANCE:
        raise InputError(f"samples must be at least {FEWEST_FOR_A_VARIANCE} lines, not {samples}.")
    found = locate(g, max_design_points, optimizer, u0)
    event, points = found.event, found.design_points
    if points:
        directions = Directions.of_design_points(points, event.side)
    else:
        directions = Directions.of_points(rare_points(event, max(250, 15 * g.dim))[0], g.rng)
    sample_size = SampleSize.of(g, samples, target_cov, scalar=20_000, vectorized=200_000)
    lines = LineEstimator(event, directions, tolerance=min(0.02, 0.4 * sample_size.target_cov))
    with contextlib.suppress(BudgetExhausted):
        if len(g.component_names) > 1:
            # Sets the responses' scales, which lines would not: a plane is the same on all of them
            event.margin(g.rng.standard_normal((FIRST_BATCH, g.dim)))
        while size := _next_batch(g, lines.count, samples or sample_size.limit):
            lines.add(size)
            if sample_size.allows_stop(lines.error) and lines.count >= FEWEST_LINES:
                break
    if not lines.count:
        raise no_room(g)
    enough = samples or lines.count >= FEWEST_LINES or math.isinf(lines.error)
    error = lines.error if enough else max(lines.error, 1.01 * sample_size.target_cov)
    estimate = sample_size.conclude(lines.estimate, error, lines.count, "lines")
    estimate.design_points, estimate.estimates = points, lines.trace
    lines.sample.fill(estimate)
    estimate.shares = estimate.shares or found.shares  # lines into the safe side see no failure
    if len(directions.units) > 1:
        estimate.message += f" They run towards {len(directions.units):,} regions."
    most_of_a_response = max(Counter(point.response for point in points).values(), default=0)
    if most_of_a_response >= max(max_design_points, 2):
        estimate.cautions.append(
            f"There may be more than the {most_of_a_response} failure regions that were found, and "
            'lines can miss them. Use method="auto" or "subset".'
        )
    estimate.cautions += [*found.cautions, *lines.cautions()]
    return estimate


def _next_batch(g: LimitState, so_far: int, limit: int) -> int:
    width = g.dim + len(g.component_names)
    wanted = min(max(so_far // 3, FIRST_BATCH), LARGEST_BATCH, 500_000 // width)
    affordable = g.evaluator.affordable(RUNS_A_LINE * wanted) // RUNS_A_LINE
    return min(max(affordable, FEWEST_FOR_A_VARIANCE), limit - so_far)

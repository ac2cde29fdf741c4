"""What a surrogate first learns from: the runs that there are, and points on a sphere."""

import zlib

import numpy as np
from scipy.spatial import distance

from ..arrays import Array, distinct_rows
from ..evaluation.earlier_runs.known import KnownRuns
from ..evaluation.earlier_runs.reuse import earlier_runs
from ..evaluation.limit_state import LimitState
from ..results.history import StepCounter
from .runs import Runs, is_likely

RADIUS = 3.5  # nearer, the first fit must extrapolate to failure; farther, models break down
SPARE_POINTS = 3  # beyond the number of variables: fewer show no curvature, more are wasted
MOST_POINTS = 100  # past these, chosen runs teach more than random ones
MOST_GUIDED_POINTS = 32  # a stand-in already knows the directions
MOST_CENTRED = 12  # variables. With more, the origin is unlike any likely point, and misleads
APART = 0.5  # runs nearer to each other than this, as a search's differences are, count as one
MOST_EARLIER = 20_000  # runs of each limit state that are kept, and that are learnt:
MOST_EARLIER_LEARNT = 400

FIRST_DESIGN = "first design", "Runs in all directions gave a first surrogate."
EARLIER_RUNS = "earlier runs", "Some were repeated, to see that they are of this model."


def begin(
    runs: Runs,
    levels: Array,
    batch: int,
    step_counter: StepCounter,
    question: object,
    design: Array | None,
) -> None:
    """Take in all earlier runs, and make those of the design that a first fit still lacks.

    The usual design depends on the `question`, and its first point is always run. So that point
    marks where this analysis began in a journal: asked again, the analysis is replayed, and any
    other builds on all that it ran. So does a replay that has been given up.
    """
    ends = runs.limit_states[:: max(len(runs.limit_states) - 1, 1)]
    g, dim = ends[0], int(runs.active.sum())
    with step_counter.step(*EARLIER_RUNS):
        given = [earlier_runs(each.of_solver) for each in runs.limit_states]
    most = MOST_GUIDED_POINTS if g.evaluator.problem.low_fidelity else MOST_POINTS
    needed = max(int(min(dim + SPARE_POINTS + 2 * (len(ends) - 1), most, g.remaining / 2)), 1)
    stamp = None
    if is_usual := design is None:
        stamp = zlib.crc32(repr((question, g.evaluator.max_evals)).encode())
        seeds = [int(g.rng.integers(2**32)), stamp + g.evaluator.replay.given_up[stamp]]
        size, rng = whole_batches(needed, batch), np.random.default_rng(seeds)
        design = sphere_design(runs.active, size, rng, dim <= MOST_CENTRED)
        design = runs.with_seeds_drawn(design, rng)
    assert design is not None
    known = KnownRuns(g.of_solver, np.vstack([e.transform.to_x(design) for e in ends]), stamp)
    design = runs.with_unseen_drawn(design) if is_usual else design
    lacking = needed - count_apart(np.vstack([given[0][0], known.points(g.of_solver)]), needed)
    size = whole_batches(max(lacking, 1), batch) if is_usual or not lacking else len(design)
    size = int(min(size, max(g.remaining, 1)))
    with step_counter.step(*FIRST_DESIGN):
        for k, end in enumerate(ends):
            runs.run(end, design[k : size : len(ends)], has_seeds=is_usual)
    for each, table in zip(runs.limit_states, given, strict=True):
        _take_in(runs, each, [table, known.runs(each.of_solver)], levels)
    cost, table_counts = g.evaluator.cost, getattr(g.evaluator.earlier, "counts", {})
    cost.n_earlier = max(cost.n_earlier, known.n_used, table_counts.get("used", 0))


def whole_batches(size: float, batch: int) -> int:
    return batch * int(np.ceil(size / batch))


def count_apart(u: Array, most: int, apart: float = APART) -> int:
    """How many of the points are well apart, as far as `most`."""
    count = 0
    while len(u) and count < most:
        u, count = u[np.linalg.norm(u - u[0], axis=1) > apart], count + 1
    return count


def sphere_design(active: Array, size: int, rng: np.random.Generator, centred: bool) -> Array:
    """Points that repel each other on a sphere. If it is `centred`, the first is by the origin."""
    dim, count = int(active.sum()), size - centred
    if dim == 1:
        steps = np.arange(count)
        spread = ((-1) ** steps * (1 - steps // 2 / max(size // 2, 1)))[:, None]
    else:
        spread = rng.standard_normal((count, dim))
        for _ in range(200 if count > 1 else 0):
            spread /= np.linalg.norm(spread, axis=1, keepdims=True)
            push = np.exp(2 * spread @ spread.T)
            np.fill_diagonal(push, 0)
            spread -= 0.5 * (push @ spread) / push.sum(axis=1, keepdims=True)
        spread /= np.linalg.norm(spread, axis=1, keepdims=True)
    # Unequal radii, or a response that depends on the radius alone would look constant
    spread = max(RADIUS, dim**0.5) * spread * rng.uniform(0.9, 1.1, (count, 1))
    design = np.zeros((size, len(active)))
    design[:, active] = np.vstack([0.01 * rng.standard_normal((int(centred), dim)), spread])
    return design


def axial_design(active: Array) -> Array:
    """The origin, and 1 and 3 standard deviations either way along each axis."""
    axes = np.eye(len(active))[active]
    return np.vstack([0 * axes[0], axes, -axes, 3 * axes, -3 * axes])


def _take_in(runs: Runs, g: LimitState, parts: list[tuple[Array, Array]], levels: Array) -> None:
    if not (parts := [part for part in parts if len(part[0])]):
        return
    u, outputs = map(np.vstack, zip(*parts, strict=True))
    rows = distinct_rows(u, 6)[-MOST_EARLIER:]
    u, first = runs.with_unseen_drawn(u[rows]), len(runs)
    runs.add(g, u, outputs[rows], learn=False)
    values = runs.values[first:]
    rows = np.flatnonzero(is_likely(u, reach=6) | (np.linalg.norm(u, axis=1) < g.dim**0.5))
    most = max(MOST_EARLIER_LEARNT // len(runs.limit_states), 10)
    if len(rows) > most:
        level = np.median(levels if len(levels) else g.join(values))
        with np.errstate(invalid="ignore"):
            margins = g.structure.scaled_margin(values[rows], level)
        rows = rows[_most_telling(u[rows], np.nan_to_num(np.abs(margins)), most)]
    runs.learn(first + rows)
    runs.earlier = np.append(runs.earlier, first + rows)


def _most_telling(u: Array, margins: Array, size: int) -> Array:
    """Rows that are spread out, first among those with the least margins and then among all."""
    is_near = margins <= np.sort(margins)[size]
    chosen, gaps = [int(margins.argmin())], np.full(len(u), np.inf)
    while len(chosen) < size:
        gaps = np.minimum(gaps, distance.cdist(u, u[chosen[-1:]])[:, 0])
        chosen.append(int((gaps * is_near if len(chosen) < size / 2 else gaps).argmax()))
    return np.array(chosen)

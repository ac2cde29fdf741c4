"""Points chosen to find out what kriging's own variance cannot tell."""

import numpy as np
from scipy.spatial import distance

from ...arrays import Array, norm, resample
from .population import Population
from .surrogate import Surrogate

FIRST_RADIUS = 3.5
FARTHEST = 10.0
NEAR_MISS = 0.4
MODE_STEP = 0.4


def first_design(active: Array, size: int, rng: np.random.Generator) -> Array:
    """The origin, and points that repel each other on a sphere around it."""
    dim = int(active.sum())
    if dim == 1:
        spread = np.linspace(-1, 1, size - size % 2 + 1)[:, None]
        spread = spread[spread[:, 0] != 0]
    else:
        spread = rng.standard_normal((size - 1, dim))
        for _ in range(200):
            spread /= np.linalg.norm(spread, axis=1, keepdims=True)
            push = np.exp(2 * spread @ spread.T)
            np.fill_diagonal(push, 0)
            spread -= 0.5 * (push @ spread) / push.sum(axis=1, keepdims=True)
        spread /= np.linalg.norm(spread, axis=1, keepdims=True)
    design = np.zeros((len(spread) + 1, len(active)))
    # Unequal radii, or a response that depends on the radius alone would look constant
    design[1:, active] = (
        max(FIRST_RADIUS, dim**0.5) * spread * rng.uniform(0.9, 1.1, (len(spread), 1))
    )
    return design


def widest_gaps(
    surrogate: Surrogate, radius: float, gap: float, level: float, side: float, most: int
) -> Array:
    """Up to `most` points at this radius, off the rare side, and over `gap` from all others."""
    g = surrogate.g
    known = np.vstack([surrogate.u, surrogate.invalid]) * g.active
    known = known[np.linalg.norm(known, axis=1) > 0.55 * radius]
    lopsided = len(known) and norm(known.mean(axis=0)) > 1e-6
    opposite = [-known.mean(axis=0)] if lopsided else []
    # Failure modes often hang on one or two variables, so directions near the axes are favoured
    directions = np.vstack([g.rng.standard_normal((600, g.dim)) ** 3, *opposite]) * g.active
    points = radius * _unit(directions)
    gaps = distance.cdist(points, known).min(axis=1, initial=2 * radius)
    gaps[(side * (surrogate(points) - level) <= 0) | surrogate.in_invalid_region(points)] = 0
    chosen: list[int] = []
    while len(chosen) < most and gaps.max() > gap:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return points[chosen]


def near_miss(
    surrogate: Surrogate,
    population: Population,
    radius: float,
    level: float,
    side: float,
    depth: float,
) -> Array:
    """An unvisited point at this radius where g dips near the level, behind a ridge from the bulk
    of the rare side.

    Kriging rounds off kinks, so it may show a separate failure region as no more than such a dip.
    Where there are several regions, kinks are likely, and their flanks are tried too.
    `depth` is how far the median lies from the level.
    """
    g, weights = surrogate.g, population.weights * (side * (population.value - level) <= 0)
    if not weights.sum() > 0:
        return population.u[:0]
    rare = _unit(population.u[resample(weights, 200, g.rng)] * g.active)
    bulk = rare[(rare @ rare.T > 0.85).mean(axis=1) >= 0.1]
    if not len(bulk):  # in many dimensions all directions differ, and only their mean is common
        bulk = _unit(rare.mean(axis=0, keepdims=True))
    points = radius * _unit(g.rng.permutation(population.u)[:1500] * g.active)
    nearest = radius * bulk[(points @ bulk.T).argmax(axis=1)]
    margins = side * (surrogate(points) - level)
    ridges = np.max(
        [
            side * (surrogate(radius * _unit(points + t * (nearest - points))) - level)
            for t in (0.25, 0.5, 0.75)
        ],
        axis=0,
    )
    gaps = distance.cdist(points, np.vstack([surrogate.u, surrogate.invalid])).min(axis=1)
    doubtful = (gaps > 0.5) & (ridges > np.maximum(margins, 0) + 0.05 * depth)
    if np.mean(rare @ rare.mean(axis=0) < 0) > 0.02:
        doubtful |= (gaps > 0.7) & (margins > -0.1 * depth)
    rows = np.flatnonzero(
        doubtful & (margins < NEAR_MISS * depth) & ~surrogate.in_invalid_region(points)
    )
    return points[rows[np.argsort(margins[rows])[:1]]]


def beside_a_new_mode(surrogate: Surrogate, side: float) -> Array:
    """The points that a mode lacks to fix its slope, close to the ones that it has.

    One point of a steep mode, however safe, may be all that shows of a whole failure region.
    """
    g, dim = surrogate.g, int(surrogate.g.active.sum())
    for emulator, values in zip(surrogate.emulators, surrogate.values.T, strict=True):
        for rows in emulator.modes(side):
            if len(rows) <= dim:
                own = surrogate.u[rows[np.argsort(side * values[rows])]] * g.active
                spare = g.rng.standard_normal((dim + 1 - len(rows), g.dim)) * g.active
                steps = np.linalg.qr(np.vstack([own[1:] - own[0], spare]).T)[0].T[-len(spare) :]
                # Outwards, where the mode is the likelier to go on governing
                return own[0] + MODE_STEP * np.copysign(1, steps @ own[0])[:, None] * steps
    return surrogate.u[:0]


def _unit(u: Array) -> Array:
    return u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-9)


def most_promising(surrogate: Surrogate, level: float, side: float, outwards: bool) -> Array:
    """A point likely to come nearer to the level than any so far.

    Kriging falls back to its mean away from the data, so it seldom points outwards by itself. With
    `outwards`, the best point is simply pushed further out.
    """
    g = surrogate.g
    best = surrogate.u[np.argsort(side * g.join((surrogate.values - level) / surrogate.spread))[:3]]
    if outwards and 1 < norm(best[0]) < FARTHEST:
        return best[0] * (1 + g.rng.uniform(1, 2) / norm(best[0]))
    for spread in (2.0, 1.5, 1.0, 0.7, 0.4):
        steps = g.rng.standard_normal((len(best), 150, g.dim)) * (spread / g.dim**0.5)
        points = within_reach(surrogate, (best[:, None] + steps * g.active).reshape(-1, g.dim))
        mean, std = surrogate.predict(points)
        hope = side * g.join((surrogate.unwarp(mean - 2 * side * std) - level) / surrogate.spread)
        best = points[np.argsort(np.where(surrogate.in_invalid_region(points), np.inf, hope))[:3]]
    return best[0]


def within_reach(surrogate: Surrogate, points: Array) -> Array:
    """The points, drawn in to where the surrogate can guide and the model is likely to run."""
    reach = min(np.linalg.norm(surrogate.u, axis=1).max() + 3, FARTHEST + surrogate.g.dim**0.5)
    return points * (reach / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), reach))


def either_side(surrogate: Surrogate, population: Population, rare: float, side: float) -> Array:
    """Two likely points, at the values of g where the probability would be 15 % less and more."""
    rows = np.flatnonzero(~population.invalid)
    rows = rows[np.argsort(side * population.value[rows])]
    reached = np.cumsum(population.weights[rows])
    rare = max(rare - (side > 0) * population.weights[population.invalid].sum(), 0.01 * rare)
    chosen = []
    for share in (0.85, 1.18):
        # Of a few draws, the one where the surrogate is least sure
        drawn = np.searchsorted(reached, rare * (share + surrogate.g.rng.uniform(-0.03, 0.03, 4)))
        near = rows[drawn.clip(max=len(rows) - 1)]
        chosen.append(
            near[(population.std[near] / population.std[near].max(axis=0)).sum(axis=1).argmax()]
        )
    return population.u[chosen]

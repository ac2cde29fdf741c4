"""A weighted sample that covers wherever the surrogate fails, or might."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ..estimate import Target
from ..sampling.mixture import Mixture
from ..sampling.splitting import Stage, descend, reach_zero
from .surrogate import Surrogate

PARTICLES = 600
SHARE = 0.2


@dataclass(frozen=True)
class Population:
    """Points, the probability that each stands for, and the surrogate's view of them."""

    u: Array
    weights: Array
    mean: Array  # warped, a column for each response
    std: Array
    value: Array  # the predicted g
    invalid: Array  # whether the point is in a region where the model is invalid

    @classmethod
    def at(cls, surrogate: Surrogate, u: Array, weights: Array) -> "Population":
        mean, std = surrogate.predict(u)
        value = surrogate.g.join(surrogate.unwarp(mean))
        return cls(u, weights, mean, std, value, surrogate.in_invalid_region(u))

    @classmethod
    def drawn(cls, surrogate: Surrogate, density: Mixture, size: int) -> "Population":
        u = density.draw(size, surrogate.g.rng, even=True)
        return cls.at(surrogate, u, density.ratio(u) / size)


@dataclass(frozen=True)
class Coverage:
    """An importance density for the targets, and the surrogate's median, which sets their sides."""

    density: Mixture
    median: float


def cover(surrogate: Surrogate, targets: Sequence[Target]) -> Coverage:
    """Subset stages on the surrogate find the regions, however rare, and a mixture is fitted.

    The surrogate's error is sampled as one more variable, so that the particles settle on each
    region in proportion to the probability that it really fails.
    """
    g = surrogate.g
    size = PARTICLES + 20 * g.dim
    median = float(np.median(surrogate(g.rng.standard_normal((size, g.dim)))))
    # Positive on the side where failure is the rare event
    depths = np.array([t.value if t.level is None else median - t.level for t in targets])
    parts, beta = [], 0.0
    for side in (1, -1):
        own = np.flatnonzero(depths >= 0 if side > 0 else depths < 0)
        if not len(own):
            continue
        outermost = targets[own[np.argmax(side * depths[own])]]
        first = g.rng.standard_normal((size, g.dim + 1))
        stages = _stages(_margin(surrogate, outermost.level, side), first, outermost, g.rng)
        last = stages[-1]
        inside = last.h <= max(
            np.quantile(last.h, SHARE / 2), 0 if outermost.beta is None else -np.inf
        )
        parts.append((1.0, Mixture.fitted(last.u[inside, :-1], 8, g.rng)))
        # Earlier stages serve the levels in between, and guard against a region that died out
        passed = stages[1:] if len(own) > 1 else stages[-1:]
        share = 0.5 if len(own) > 1 else 0.3
        parts += [(share, Mixture.fitted(stage.u[:, :-1], 4, g.rng)) for stage in passed]
        beta = max(beta, -special.ndtri(last.probability * inside.mean()))
    plain = Mixture.around(np.zeros((1, g.dim)))
    parts += [
        (0.25, Mixture.wide(g.dim, beta)),
        (0.05 if len(targets) == 1 and beta > 2 else 1.0, plain),
    ]
    return Coverage(Mixture.blend(parts), median)


def _margin(surrogate: Surrogate, level: float | None, side: int) -> Callable[[Array], Array]:
    def margin(points: Array) -> Array:
        u, error = points[:, :-1], points[:, -1:]
        mean, std = surrogate.predict(u)
        values = surrogate.unwarp(mean + std * error)
        if level is None:
            return side * surrogate.g.join(values)
        # Scaled, so that no response of a system hides the others by its units
        joined = surrogate.g.join((values - level) / surrogate.spread)
        return side * np.minimum(joined, surrogate.invalid_margin(u))

    return margin


def _stages(
    margin: Callable[[Array], Array], first: Array, target: Target, rng: np.random.Generator
) -> list[Stage]:
    if target.beta is None:
        return list(reach_zero(margin, first, SHARE, rng))
    stages = []
    for stage in descend(margin, first, SHARE, rng):
        stages.append(stage)
        if stage.probability * SHARE < special.ndtr(-abs(target.beta)):
            break
    return stages

"""Reliability constraints by their design points, for the first-order methods."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array, norm
from ..errors import BudgetExhausted, NotConverged
from ..evaluation.limit_state import LimitState
from ..model.nataf import Nataf
from ..optimizers.search import Optimizer
from ..reliability.estimate import Target
from ..reliability.local.design_point_search import DesignPointSearch, Solution
from ..reliability.local.several import with_mirrors
from ..reliability.sampling.mixture import Mixture
from .outer import unscattered_scale
from .slopes import Slopes
from .task import DesignTask

NEAR = 1.5  # in beta: a constraint that may come this close to its target gets its own search
FAR = 3.0  # and one that stays this far above it is not searched even for the final report
PATIENCE = 5  # cycles after which SORA is taken to zigzag, and the loops are nested instead


@dataclass
class _Tracked:
    """A constraint that is near enough to have a design point of its own."""

    u: Array | None = None
    memory: dict[str, Any] = field(default_factory=dict)
    twins: list[Array] = field(default_factory=list)
    checked: bool = False
    lost: bool = False  # its search failed in this cycle, and is not tried again until the next


@dataclass(frozen=True)
class _Anchor:
    """The constraint is taken as (g(u) - offset) / slope, with u held fixed as the design moves."""

    u: Array
    offset: float
    slope: float


class Anchors:
    """The constraints by their design points.

    A far constraint has none. It is watched at the median point, where one run serves all of them,
    with a linear allowance for its scatter.
    """

    def __init__(self, task: DesignTask, mode: str, optimizer: Optimizer, tol: float) -> None:
        self._task, self._mode, self._optimizer, self._tol = task, mode, optimizer, tol
        self._slopes = Slopes(task)
        self._tracked: dict[int, _Tracked] = {}
        self._anchors: list[_Anchor] = []
        self._nested: dict[bytes, dict[int, _Anchor]] = {}
        self._cycles, self._blur = 0, 0.0
        self._final: dict[int, tuple[Nataf, Array]] = {}
        self._origin = np.zeros(task.dim)

    def refresh(self, s: Array) -> Array:
        task, g = self._task, self._limit_state(self._task.space.transform(s))
        self._cycles += 1
        if self._mode == "sora" and self._cycles > PATIENCE:
            self._mode = "pma"
        watched = [j for j in range(len(task.names)) if j not in self._tracked]
        self._anchors = [_Anchor(self._origin, 0.0, 1.0)] * len(task.names)
        for j in watched:
            value, slope = g[j](self._origin), norm(g[j].gradient(self._origin))
            # The first cycle leaves the start far behind, so searches there would be wasted
            if not slope > 0 or (self._cycles > 1 and value < (task.targets[j] + NEAR) * slope):
                self._tracked[j] = _Tracked()
            else:
                self._anchors[j] = _Anchor(self._origin, task.targets[j] * slope, slope)
        self._nested.clear()
        for j, tracked in self._tracked.items():
            # Where even the median point fails by far, the way back is plain without a search
            new = tracked.u is None and task.targets[j] > 0
            tracked.lost = new and g[j](self._origin) < -norm(g[j].gradient(self._origin))
        for j, anchor in self._searched(s).items():
            self._anchors[j] = anchor
        return task.targets + self.margins(s)

    def margins(self, s: Array) -> Array:
        anchors = self._anchors_at(s)
        points, rows = _distinct(anchors)
        values = self._task.responses(self._task.space.transform(s), points)
        found = values[rows, np.arange(len(anchors))]
        return np.array([(v - a.offset) / a.slope for v, a in zip(found, anchors, strict=True)])

    def jacobian(self, s: Array) -> Array:
        anchors = self._anchors_at(s)
        points, rows = _distinct(anchors)
        slopes = self._slopes.by_design(s, points)[rows, np.arange(len(anchors))]
        return slopes / np.array([anchor.slope for anchor in anchors])[:, None]

    def _anchors_at(self, s: Array) -> list[_Anchor]:
        if self._mode == "sora" or any(tracked.lost for tracked in self._tracked.values()):
            return self._anchors
        fresh = self._searched(s)
        if self._mode == "pma":  # a scale that changed with the design would spoil the gradient
            fresh = {
                j: replace(anchor, slope=self._anchors[j].slope) for j, anchor in fresh.items()
            }
        return [fresh.get(j, anchor) for j, anchor in enumerate(self._anchors)]

    def _searched(self, s: Array) -> dict[int, _Anchor]:
        if s.tobytes() not in self._nested:
            g = self._limit_state(self._task.space.transform(s))
            self._nested[s.tobytes()] = {j: self._anchor(j, g[j], s) for j in self._tracked}
        return self._nested[s.tobytes()]

    def _anchor(self, j: int, g: LimitState, s: Array) -> _Anchor:
        beta = self._task.targets[j]
        if self._mode == "ria" and (found := self._search(j, g, Target(level=0.0))):
            return _Anchor(
                found.evaluated, g(found.evaluated) - (found.beta - beta) * found.slope, found.slope
            )
        if found := self._search(j, g, Target(beta=beta)):
            return _Anchor(found.evaluated, g(found.evaluated) - found.level, found.slope)
        # No design point here. The last one still tells the optimizer which way to go.
        u = self._tracked[j].u
        u = self._origin if u is None else u
        slope = norm(g.gradient(u))
        if slope == 0:
            slope = unscattered_scale(self._slopes.by_design(s, u[None])[0, j])
            return _Anchor(u, 2 * self._tol * slope, slope)
        return _Anchor(u, (beta - norm(u)) * slope if np.isfinite(slope) else math.nan, slope)

    def _search(self, j: int, g: LimitState, target: Target) -> Solution | None:
        """A search that starts where the constraint's last one ended."""
        tracked = self._tracked.get(j, _Tracked())
        if tracked.lost:
            return None
        finder = DesignPointSearch(g, self._optimizer, min(self._tol**0.5 / 3, 0.01), max_iter=20)
        try:
            found = finder.solve(target, tracked.u, tracked.memory, not tracked.checked)
            twins = with_mirrors(finder, target, found)[1:]
        except BudgetExhausted:
            raise
        except NotConverged:
            tracked.memory.clear()
            tracked.lost = target.level is None
            return None
        tracked.u, tracked.checked = found.evaluated, True
        tracked.twins = [twin.point.u for twin in twins] or tracked.twins
        return found

    def holds_for_all(self, s: Array) -> bool:
        """The final check, of every constraint. Any that was misjudged is tracked from now on."""
        for tracked in self._tracked.values():
            tracked.checked = tracked.lost = False
        betas = self.betas(self._task.space.transform(s))
        short = np.flatnonzero(~(betas >= self._task.targets - 5 * self._tol - self._blur))
        if any(math.isnan(betas[j]) and j in self._tracked for j in short):
            names = ", ".join(self._task.names[j] for j in short if math.isnan(betas[j]))
            raise NotConverged(f'No design point was found for {names}. Use method="sampling".')
        for j in short:
            self._tracked.setdefault(int(j), _Tracked())
        return not len(short)

    def betas(self, transform: Nataf) -> Array:
        if id(transform) not in self._final:
            self._blur = 0.0
            found = [self._beta(j, g) for j, g in enumerate(self._limit_state(transform))]
            self._final[id(transform)] = transform, np.array(found)
        return self._final[id(transform)][1]

    def _beta(self, j: int, g: LimitState) -> float:
        target, centre = self._task.targets[j], g(self._origin)
        if j not in self._tracked and norm(gradient := g.gradient(self._origin)) > 0:
            # One run, well past the target, shows whether the constraint is as far as it seems
            radius = max(target, 0) + NEAR
            fall = (centre - g(-radius * gradient / norm(gradient))) / radius
            if (beta := centre / max(fall, norm(gradient))) >= target + FAR and math.isfinite(fall):
                return beta
        if found := self._search(j, g, Target(level=0.0)):
            self._blur = max(self._blur, 3 * found.blur)
            return found.beta
        if found := self._search(j, g, Target(beta=target)):  # it may have no failure region at all
            return target + found.level / found.slope
        unmoved = centre > 0 and not g.gradient(self._origin).any()
        return (
            math.inf
            if unmoved and np.all(g(4 * np.vstack([np.eye(g.dim), -np.eye(g.dim)])) > 0)
            else math.nan
        )

    def cautions(self) -> list[str]:
        names = [self._task.names[j] for j, tracked in self._tracked.items() if tracked.twins]
        problem = 'has several design points, and only one is counted. Use method="sampling".'
        return [f"{name} {problem}" for name in names]

    def density(self) -> Mixture | None:
        points = [u for t in self._tracked.values() if t.u is not None for u in (t.u, *t.twins)]
        if not points:
            return None
        shares = special.ndtr(-np.linalg.norm(points, axis=1).clip(max=30)) ** 0.25
        return Mixture.around(np.array(points), shares)

    def _limit_state(self, transform: Nataf) -> list[LimitState]:
        g = self._slopes.limit_state(transform).tolerant()
        return [g.component(name) for name in self._task.names]


def _distinct(anchors: list[_Anchor]) -> tuple[Array, list[int]]:
    """The anchors' different points, and which one each anchor has."""
    points = {anchor.u.tobytes(): anchor.u for anchor in anchors}
    row = {key: k for k, key in enumerate(points)}
    return np.array(list(points.values())), [row[anchor.u.tobytes()] for anchor in anchors]

"""From design points to estimates: what FORM, AMV+ and SORM have in common."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import InputError, NoRegion, NotConverged
from ...evaluation.limit_state import LimitState
from ...optimizers.search import Optimizer
from ..estimate import Estimate, Target
from . import multinormal
from .design_point_search import DesignPointSearch, Solution
from .joint import joint_design_point
from .level_sweep import LevelSweep, Stop
from .several import all_design_points, with_mirrors

Start = Literal["warm", "cold"]

# The factor on a design point's first-order probability, given the response that it belongs to
Correction = Callable[[LimitState, Solution], float]


@dataclass(frozen=True)
class FirstOrder:
    """A first-order analysis, of one response or of a system."""

    optimizer: Optimizer
    u0: Any = None
    start: Start = "warm"
    tol: float = 1e-3
    max_iter: int = 100
    max_design_points: int = 1
    shortcuts: bool = False
    correction: Correction | None = None

    def run(self, g: LimitState, targets: Sequence[Target]) -> list[Estimate]:
        u0 = None if self.u0 is None else g.point("u0", self.u0)
        if self.max_design_points > 1 and targets[0].level is None:
            raise InputError("Several design points combine only for given levels, not for betas.")
        stops = [Stop(target) for target in targets]
        if g.system is not None:
            with g.evaluator.charging(stops[0].cost):
                g.tolerant()(np.zeros(g.dim) if u0 is None else u0)
        if g.system is not None and len(g.component_names) > 1:
            estimates = self._system(g, stops, u0)
        else:
            finder = self._walk(g, stops, u0)
            estimates = [self._guarded(g, stop, self._single, finder, stop) for stop in stops]
        for estimate, stop in zip(estimates, stops, strict=True):
            estimate.cost, estimate.iterates = stop.cost, stop.iterates
        return estimates

    def _walk(self, g: LimitState, stops: list[Stop], u0: Array | None) -> DesignPointSearch:
        finder = DesignPointSearch(g, self.optimizer, self.tol, self.max_iter)
        LevelSweep(finder, u0, self.start == "warm", self.shortcuts).run(stops)
        return finder

    def _guarded(
        self, g: LimitState, stop: Stop, work: Callable[..., Estimate], *arguments: Any
    ) -> Estimate:
        try:
            with g.evaluator.charging(stop.cost):
                return work(*arguments)
        except NotConverged as failure:
            return Estimate.failure(failure)

    def _design_points(self, finder: DesignPointSearch, stop: Stop) -> list[Solution]:
        if stop.solution is None:
            raise stop.failure or NotConverged()
        if self.max_design_points > 1:
            return all_design_points(finder, stop.target, stop.solution, self.max_design_points)
        return with_mirrors(finder, stop.target, stop.solution)

    def _single(self, finder: DesignPointSearch, stop: Stop) -> Estimate:
        found = self._design_points(finder, stop)
        counted = found[: self.max_design_points]
        estimate = self._combine([(finder.g, solution) for solution in counted])
        estimate.design_points = [solution.point for solution in found]
        if len(found) > len(counted):
            estimate.cautions.append(
                f"There are at least {len(found)} design points, and this answer counts only the "
                'nearest. Use method="active_kriging" or "mcs", or for a level, max_design_points.'
            )
        if stop.interpolated:
            estimate.message = "Interpolated between levels, and confirmed by one evaluation."
        return estimate

    def _combine(self, found: list[tuple[LimitState, Solution]]) -> Estimate:
        """The union of the regions beyond the design points."""
        found = sorted(found, key=lambda pair: abs(pair[1].beta))
        solutions = [solution for _, solution in found]
        nearest = solutions[0]
        estimate = Estimate(
            beta=nearest.beta,
            level=nearest.level,
            design_points=[solution.point for solution in solutions],
            sensitivities=len(found) == 1,
            message="Converged. The answer is first-order: it takes the limit state as a plane.",
        )
        if len(found) > 1 or self.correction:
            side = math.copysign(1, nearest.beta + 0.0)
            alpha = side * np.array([solution.point.alpha for solution in solutions])
            beta = side * np.array([solution.beta for solution in solutions])
            factors = [self.correction(*pair) if self.correction else 1.0 for pair in found]
            rare = multinormal.union(alpha, beta, np.array(factors))
            estimate.beta = -side * float(special.ndtri(rare)) if rare else nearest.beta
        if len(found) > 1:
            estimate.message = f"Converged. pf joins the tangent planes at {len(found)} points."
        if not (self.correction or 0.5 < nearest.curvature_factor < 2):
            estimate.cautions.append(
                "The limit state is strongly curved, so the first-order pf is likely to be off by "
                'more than a factor of 2. Use method="sorm", "active_kriging" or "importance".'
            )
        blur = max(solution.blur for solution in solutions)
        if blur > 0.005:
            estimate.cautions.append(
                f"The model's output is rounded or noisy, which blurs beta by about {2 * blur:.1g}."
            )
        return estimate

    def _system(self, g: LimitState, stops: list[Stop], u0: Array | None) -> list[Estimate]:
        if stops[0].target.level is None:
            raise InputError(
                "A first-order method needs levels, not betas, for a system. Give a level, pick a "
                'response, or use method="mcs" or "active_kriging".'
            )
        finder = DesignPointSearch(g, self.optimizer, self.tol, self.max_iter)
        median = finder.at_origin()
        # The rarer event is a union of the responses' own events, or else their intersection
        unions = [s for s in stops if (median > s.target.value) == (g.system == "series")]
        walks = []
        for name in g.component_names:
            own = [Stop(stop.target, stop.cost) for stop in unions]
            if own:
                walks.append((self._walk(g.component(name), own, u0), iter(own)))
        return [
            self._guarded(g, stop, self._union, [(f, next(own)) for f, own in walks], stop)
            if any(stop is other for other in unions)
            else self._guarded(g, stop, self._intersection, finder, stop)
            for stop in stops
        ]

    def _union(self, parts: list[tuple[DesignPointSearch, Stop]], stop: Stop) -> Estimate:
        found, unreached = [], []
        for finder, part in parts:
            try:
                found += [(finder.g, solution) for solution in self._design_points(finder, part)]
            except NoRegion:
                unreached.append(repr(finder.g.response))
            except NotConverged as failure:
                raise NotConverged(f"Response {finder.g.response!r}: {failure}") from None
        if not found:
            raise parts[0][1].failure or NotConverged()
        estimate = self._combine(found)
        governing = estimate.design_points[0].response
        stop.iterates = next(part.iterates for f, part in parts if f.g.response == governing)
        if unreached:
            estimate.cautions.append(
                f"The search never reached the level for {', '.join(unreached)}, so pf "
                "has no share from there."
            )
        return estimate

    def _intersection(self, finder: DesignPointSearch, stop: Stop) -> Estimate:
        if self.correction:
            raise NotConverged(
                "Second-order formulas do not hold at the corner where responses meet. Use "
                'method="form", "importance" or "active_kriging".'
            )
        side = 1.0 if finder.g.system == "parallel" else -1.0
        finder.iterates = stop.iterates
        point, alpha, beta = joint_design_point(finder, stop.target.value, side)
        return Estimate(
            beta=-side * float(special.ndtri(multinormal.intersection(alpha, beta))),
            design_points=[point] if point.u.any() else [],
            message="Converged. pf joins the responses' tangent planes at the joint design point.",
        )

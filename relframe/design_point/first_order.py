"""A first-order analysis: what FORM, AMV+ and SORM have in common."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from scipy import special

from ..errors import InputError, NotConverged
from ..estimate import Estimate, SweptConstant, Target
from ..evaluation.limit_state import LimitState
from .attempt import Attempt
from .estimates import BetaCorrection, estimate_of_series
from .options import SearchOptions
from .sweeps import ConstantSweep, LevelSweep
from .systems.system_search import SweepAttempts, SystemSearch


@dataclass(frozen=True)
class FirstOrder:
    """Finds the design points of one response or of a system, and takes pf from their planes."""

    options: SearchOptions
    correction: BetaCorrection | None = None

    def run(self, g: LimitState, targets: Sequence[Target]) -> list[Estimate]:
        """An estimate for each target."""

        def sweep(attempts: Mapping[int, Attempt]) -> None:
            levels = list(attempts.values())
            LevelSweep(levels[0].searcher, self.options).run(levels)

        searcher = self.options.searcher(g)
        return self._run([Attempt(searcher, target) for target in targets], sweep)

    def run_over(self, family: SweptConstant, target: Target) -> list[Estimate]:
        """An estimate for each value of a constant."""

        def sweep(attempts: Mapping[int, Attempt]) -> None:
            values = family.values[list(attempts)]
            ConstantSweep(values, self.options).run(list(attempts.values()))

        searchers = map(self.options.searcher, family.limit_states)
        return self._run([Attempt(searcher, target) for searcher in searchers], sweep)

    def _run(self, attempts: list[Attempt], sweep: SweepAttempts) -> list[Estimate]:
        first, u0 = attempts[0], self.options.u0
        g, for_betas = first.searcher.g, first.target.level is None
        if for_betas and self.options.max_design_points > 1:
            raise InputError("Several design points combine only for given levels, not for betas.")
        if g.system is not None:  # a run shows how many responses there are
            with g.evaluator.charging(first.cost):
                g(first.searcher.origin if u0 is None else u0)
        if g.system is None or len(g.component_names) < 2:
            sweep(dict(enumerate(attempts)))
            return [_finish(attempt, self._of_one_response) for attempt in attempts]
        if for_betas:
            raise InputError(
                "A first-order method needs levels, not betas, for a system. Give a level, pick a "
                'response, or use method="auto" or "mcs".'
            )
        system = SystemSearch(self.options, self.correction)
        system.sweep_each_response(attempts, sweep)
        return [_finish(attempt, system.estimate) for attempt in attempts]

    def _of_one_response(self, attempt: Attempt) -> Estimate:
        most = self.options.max_design_points
        found = attempt.design_points(most)
        g = attempt.searcher.g
        # Evidence reweights each region afterwards, so the nearest need not be the likeliest
        has_evidence = bool(g.evaluator.problem.given)
        estimate = estimate_of_series(g, found[:most], self.correction)
        if has_evidence and attempt.target.level is not None and len(found) > most:
            with contextlib.suppress(NotConverged):  # as SORM is where a point is about to merge
                estimate, most = estimate_of_series(g, found, self.correction), len(found)
        if not has_evidence:
            estimate.design_points = [solution.point for solution in found]
        if len(found) > most:
            estimate.cautions.append(
                f"There are at least {len(found)} design points, and this answer counts only the "
                'nearest. Use method="auto", or for a level, max_design_points.'
            )
        if attempt.interpolated:
            estimate.message = "Interpolated in the sweep, and confirmed by one evaluation."
        return estimate


def _finish(attempt: Attempt, estimate_of: Callable[[Attempt], Estimate]) -> Estimate:
    """The attempt's estimate, or the reason for none, with its cost and its path."""
    evaluator = attempt.searcher.g.evaluator
    try:
        with evaluator.charging(attempt.cost):
            estimate = estimate_of(attempt)
        evaluator.progress.report(special.ndtr(-estimate.beta))
    except NotConverged as failure:
        estimate = Estimate.failure(failure)
    estimate.cost, estimate.iterates = attempt.cost, attempt.iterates
    return estimate

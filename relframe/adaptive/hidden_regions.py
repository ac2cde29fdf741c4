"""The search for failure regions that no surrogate foresees: far probes, a survey, and tracing."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..arrays import Array, norm, typical_deviation
from ..results.history import StepCounter
from ..sampling.mixture import Mixture
from ..sampling.rare_event import rare_margin
from ..surrogates.competition import Competition
from .forecast import LEAST_PROBABILITY, Event, Forecast, Region
from .probes import HEADROOM, MOST_PROBES, Test, far_points, place_probes
from .region_trace import Margin, RegionTrace
from .runs import Runs, is_likely

NEGLIGIBLE = 0.04  # of pf: a region that holds less is let go
FURTHEST = 6.6  # how far out to look where nothing is known of the rare side
NEAR_MISS = 0.5  # in u: how far a trace may stop short, where it follows several modes as one
MOST_REGIONS = 20
MOST_TRACES = 3  # in one look. Each takes a few runs a variable
# Each survey's runs, and the share of the margin foreseen below which a run calls for the next.
# A few runs in 100 hit a band as likely as pf. At a larger share, a kink would call for more too.
SURVEYS = (16, 0.7), (32, 0.5), (48, 0.0)
MOST_SURVEYED = 20  # variables. With more, next to no likely point falls in any one region
MOST_RUNS_IF_SMOOTH = 50  # runs. A model that took fewer is smooth, and gets no survey
SHARP = 0.02  # the share of pf that a smooth model's forecast leaves uncertain, with runs to spare
SURE = 3.0  # standard deviations, at which a surrogate rules out a likely point
NEGLECT = 30  # times pf: an importance weight above this marks a point as undersampled
# With a solver, what costs no runs: far points on the surrogate, and for each of the latest runs,
# draws of the variables that the solver does not see
FREE_PROBES, MOST_VARIED, VARIATIONS = 2000, 200, 32
MOST_NUMBERS = 1_000_000  # of the outputs of those, at once


class HiddenRegionSearch:
    """Probes for failure regions, and traces each failed run that the forecast did not foresee.

    Parameters
    ----------
    least, most
        Probes. With none, it still traces the runs that there are.
    rarest
        The least probability that it probes for as far out as that calls for.

    Attributes
    ----------
    is_done
        Whether the latest look was finished, and found nothing new.
    is_inconclusive
        Whether there were more runs to trace than it took up.
    surveys
        Those that it may yet make. See `SURVEYS`.
    """

    def __init__(
        self,
        event: Event,
        runs: Runs,
        step_counter: StepCounter,
        least: int = 0,
        most: int = MOST_PROBES,
        rarest: float = 0.0,
    ) -> None:
        self._rarest = max(rarest, LEAST_PROBABILITY)
        self._event, self._runs, self._step_counter = event, runs, step_counter
        self._least, self._most = least, most
        self._reaches: dict[int, float] = {}
        self._rows_handled = np.empty(0, dtype=int)
        self._dismissed: list[Array] = []
        self._directions: list[Array] = []
        self.surveys: Sequence[tuple[int, float]] = SURVEYS if most >= MOST_PROBES else ()
        if runs.seeds.any():  # noise would pass for a band
            self.surveys = ()
        self.is_done = self.is_inconclusive = False

    def finds(self, forecast: Forecast[Competition]) -> bool:
        """Whether there is a new region. It probes if it has not yet done so this far out."""
        self.is_done, name = False, "search for hidden regions"
        reason = "Far probes, where no failure was expected, tested for further failure modes."
        try:
            with self._step_counter.step(name, reason):
                self.is_done = not self._look(forecast)
        finally:
            if self._event.regions or self.is_done:
                outcome = "pf includes those that they found" * bool(self._event.regions)
                self._step_counter.explain(name, f"{reason} {outcome or 'They found no other'}.")
        return not self.is_done

    def _look(self, forecast: Forecast[Competition]) -> bool:
        event, runs, before = self._event, self._runs, len(self._event.regions)
        is_pursued = event.is_pursued
        usual = forecast.predict(event.g.rng.standard_normal((64, event.g.dim)))[0]
        betas = -special.ndtri(NEGLIGIBLE * forecast.pilot.rare.clip(self._rarest, 0.3))
        reaches = np.where(is_pursued, betas, FURTHEST)
        probed = dict.fromkeys(event.outermost(is_pursued) + event.outermost(~is_pursued))
        for k in probed | {int(reaches.argmin()): None}:
            is_clear = _ruled_out(forecast, usual, k, reaches[k]) if is_pursued[k] else _anywhere
            if k in probed and reaches[k] > self._reaches.get(k, -1) + 0.3:
                self._probe(forecast, is_clear, k, reaches[k])
                self._survey(forecast, k, reaches[k])
                if runs.solver_inputs is not None:
                    self._probe_for_free(forecast, is_clear, k, reaches[k])
            self._trace_unforeseen(forecast, is_clear, k, reaches[k])
        came_in_sight = (event.occurs_among(runs) & ~event.has_occurred & ~is_pursued).any()
        if found := bool(len(event.regions) > before or came_in_sight):
            runs.learn(np.flatnonzero(is_likely(runs.u, reaches.max())))
            runs.inputs.add_directions(self._directions)  # only now: the forecast lacks them
            self._reaches.clear()  # a probe that failed in this region has ruled out no other
        return found

    def _probe(self, forecast: Forecast, is_clear: Test, k: int, reach: float) -> None:
        event, runs = self._event, self._runs
        seen = runs.u[(runs.owners == event.g) & ~event.occurs(runs.values)[:, k]]
        known = forecast.fitted_proposal.weights @ forecast.fitted_proposal.centres
        away = -known / max(np.linalg.norm(forecast.fitted_proposal.centres, axis=1).mean(), 1)
        probes = place_probes(
            is_clear, seen, runs.active, away, reach, event.g.rng, self._least, self._most
        )
        for part in np.split(probes, [event.g.evaluator.affordable(len(probes))]):
            runs.run(event.g, part, learn=False)
        self._reaches[k], self._least = reach, 0

    def _probe_for_free(self, forecast: Forecast, is_clear: Test, k: int, reach: float) -> None:
        """The surrogate has the cheap limit state exactly, but sampling may miss a steep mode.
        And a surprise in an output may fail only at other values of the unseen variables."""
        event, runs, g = self._event, self._runs, self._event.g

        def foreseen(u: Array) -> Array:
            return rare_margin(forecast.values(u) - event.levels[k], event.sides[k])

        u = far_points((FREE_PROBES, g.dim), reach, g.rng) * g.active
        u = u[forecast.fitted_proposal.ratio(u) > NEGLECT * forecast.pilot.rare[k]]
        if len(u) and forecast.surrogate.has_values:
            n_regions = len(event.regions)
            self._trace(forecast, u[foreseen(u) <= 0], foreseen, k, reach)
            for region in event.regions[n_regions:]:  # the proposal missed it, not the surrogate
                region.missed = region.prior = 0.0
        latest = np.flatnonzero(runs.owners == g)[-MOST_VARIED:]
        size = max(MOST_NUMBERS // (VARIATIONS * runs.outputs.shape[1]), 1)
        for start in range(0, len(latest) if runs.unseen.any() else 0, size):
            rows = latest[start : start + size].repeat(VARIATIONS)
            u = runs.with_unseen_drawn(runs.u[rows])
            fails = event.occurs(g.components_from(u, runs.outputs[rows]))[:, k] & is_clear(u)
            first = np.flatnonzero(fails)[np.unique(rows[fails], return_index=True)[1]]
            runs.add(g, u[first], runs.outputs[rows[first]], learn=False)

    def _survey(self, forecast: Forecast[Competition], k: int, reach: float) -> None:
        """Run likely points in all directions, for as long as some come out far nearer to failure
        than was foreseen. Such a model may hide a band, as of resonance, that far probes leap over.
        """
        g, runs, surrogate = self._event.g, self._runs, forecast.surrogate
        dim, (surveys, self.surveys) = int(runs.active.sum()), (self.surveys, ())
        # Earlier runs may be many without having been needed
        is_sharp = forecast.pilot.uncertain_share[k] < SHARP
        needed = min(runs.n_learnt, self._step_counter.n_evals if is_sharp else np.inf)
        for size, share in surveys if dim <= MOST_SURVEYED and needed > MOST_RUNS_IF_SMOOTH else ():
            u = np.zeros((max(g.evaluator.affordable(size), 1), g.dim))
            u[:, runs.active] = Mixture.wide(dim, reach).draw(len(u), g.rng)
            runs.run(g, u)
            judge = surrogate if runs.solver_inputs and surrogate.has_values else surrogate.process
            inputs, values = (part[runs.n_learnt - len(u) :] for part in runs.learnt())
            with np.errstate(all="ignore"):  # a value may be infinite
                foreseen, found = (
                    forecast.score(y, np.ones(1), k)
                    for y in (judge.predict(inputs)[0], surrogate.warp(values))
                )
            if not ((foreseen > 0) & (found < share * foreseen)).any():
                return

    def _trace_unforeseen(self, forecast: Forecast, is_clear: Test, k: int, reach: float) -> None:
        event, runs = self._event, self._runs
        rows = np.flatnonzero((runs.owners == event.g) & event.occurs(runs.values)[:, k])
        rows = np.setdiff1d(rows, self._rows_handled)
        neglect = forecast.fitted_proposal.ratio(runs.u[rows])
        # The more runs the check makes, the more of the proposal's tails it sees for itself
        n_own = min(len(runs), self._step_counter.n_evals)
        kept = (neglect > max(NEGLECT, n_own / 5) * forecast.pilot.rare[k]) | ~event.is_pursued[k]
        if not kept.any():
            return
        rows, u = rows[kept], runs.u[rows[kept]]
        # A surrogate may fit one failed run by a local dip, so test 25 % further out too
        rows = rows[is_clear(u) | ((neglect[kept] > 1) & is_clear(1.25 * u))]
        first, n_regions = len(runs), len(event.regions)
        n_traces = self._trace(forecast, runs.u[rows], self._margin(k), k, reach)
        if n_traces == MOST_TRACES and len(event.regions) > n_regions:
            rows = rows[:0]  # the next look takes up those that the finds do not explain
        self._rows_handled = np.concatenate([self._rows_handled, rows, np.arange(first, len(runs))])

    def _trace(self, forecast: Forecast, u: Array, margin: Margin, k: int, reach: float) -> int:
        """Follow the deepest of these failed points to their regions. Returns how many it took."""
        event, n_traces = self._event, 0
        for point in _deepest_first(u, margin):
            known = [region.point for region in event.regions] + self._dismissed
            if any(point @ other >= 0.9 * other @ other for other in known):
                continue
            self.is_inconclusive = len(event.regions) >= MOST_REGIONS
            if self.is_inconclusive or n_traces == MOST_TRACES:
                break
            n_traces += 1
            trace = RegionTrace(margin, point, event.g.active, reach, event.g.rng)
            is_near = trace.matters or norm(trace.point) < reach + NEAR_MISS
            if is_near and not _is_foreseen(forecast, trace.point, k):
                side, is_rough = int(event.sides[k]), event.exposure is not None
                event.regions.append(Region(trace.point, side, trace.is_guess, is_rough))
                self._directions += [trace.point / norm(trace.point), *trace.normals]
            else:
                self._dismissed.append(trace.point)
        return n_traces

    def _margin(self, k: int) -> Margin:
        event = self._event

        def margin(u: Array) -> Array:
            values = event.g.join(self._runs.run(event.g, u, learn=False))
            return rare_margin(values - event.levels[k], event.sides[k])

        return margin


def _deepest_first(u: Array, margin: Margin) -> Array:
    """The points, pulled in while they still fail, nearest first: a real region reaches further in
    than a known one that merely curves."""
    u, rows = u.copy(), np.arange(len(u))
    for _ in range(4):
        if len(rows) > MOST_TRACES:
            rows = rows[margin(0.75 * u[rows]) <= 0]
            u[rows] *= 0.75
    return u[np.argsort(np.linalg.norm(u, axis=1))]


def _is_foreseen(forecast: Forecast, point: Array, k: int) -> bool:
    """Whether the check's runs come to this edge of a region anyway."""
    is_drawn = forecast.fitted_proposal.ratio(point[None])[0] < NEGLECT * forecast.pilot.rare[k]
    return bool(is_drawn and forecast.score(*forecast.predict(1.1 * point[None]), k)[0] < 2)


def _anywhere(u: Array) -> Array:
    return np.ones(len(u), bool)


def _ruled_out(forecast: Forecast, usual: Array, k: int, reach: float) -> Test:
    """A test for points predicted safe: by `SURE` deviations if likely, or else by `HEADROOM`."""
    sizes = np.abs(np.median(forecast.margins(usual, k), axis=0))
    sizes = np.maximum(sizes, typical_deviation(usual))

    def is_clear(u: Array) -> Array:
        mean, std = forecast.predict(u)
        is_sure = is_likely(u, reach) & (forecast.score(mean, std, k) > SURE)
        scales = np.maximum(sizes, SURE / HEADROOM * std) if forecast.runs.seeds.any() else sizes
        return is_sure | (forecast.score(mean, scales, k) > HEADROOM)

    return is_clear

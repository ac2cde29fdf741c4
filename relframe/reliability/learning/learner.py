"""Active learning: evaluate where the answer is in doubt, until it is not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import BudgetExhausted
from ...surrogates.selection import most_informative
from ..estimate import Target
from ..sampling.mixture import Mixture
from .assessment import UNSEEN, Assessment, assess
from .population import Coverage, Population, cover
from .probes import (
    beside_a_new_mode,
    either_side,
    first_design,
    most_promising,
    near_miss,
    widest_gaps,
    within_reach,
)
from .surrogate import REMEDY, Surrogate

POPULATION = 4096
MOST_DIPS = 6
MOST_NEW_MODES = 6
WIDEST_GAP = {"smooth": 0.75, "rough": 0.5}  # between probes, as a share of their radius
PROBE_BEYOND = 1.5  # how far past beta probes go: from there they see a wide cone of directions


class Learner:
    """Refines a surrogate for some targets.

    Attributes
    ----------
    trace
        The evaluations spent and the assessment, less its points, after each fit.
    own_density
        A method's own importance density, from which half of the population is then drawn.
    limit
        The evaluations after which kriging is judged unable to cope, unless `max_evals` is given.
    """

    coverage: Coverage
    population: Population
    assessment: Assessment

    def __init__(self, surrogate: Surrogate, targets: Sequence[Target]) -> None:
        self.surrogate = surrogate
        self.targets = targets
        self.trace: list[tuple[int, Assessment]] = []
        self.own_density: Mixture | None = None
        g = surrogate.g
        self.limit = 150 + 15 * g.active.sum() if g.evaluator.max_evals is None else math.inf
        self._levels = np.array([t.level for t in targets if t.level is not None])
        self._probes = self._dips = self._edge_probes = self._hunts = self._mode_probes = 0
        self._shift = math.inf
        self._audited: Assessment | None = None

    def update(self) -> Assessment:
        """Fit to all evaluated points, and assess the result on a fresh population."""
        surrogate, g = self.surrogate, self.surrogate.g
        surrogate.fit(self._levels)
        self._shift = self._shift_since_last_fit() if self.trace else math.inf
        self.coverage = cover(surrogate, self.targets)
        if self.own_density is not None:
            density = Mixture.blend([(1, self.own_density), (1, self.coverage.density)])
            self.coverage = Coverage(density, self.coverage.median)
        size = POPULATION * (1 + (len(self.targets) > 1) + (g.dim > 10))
        self.population = Population.drawn(surrogate, self.coverage.density, size)
        self.assessment = assess(surrogate, self.population, self.targets, self.coverage.median)
        self._levels = self.assessment.levels
        self.trace.append((g.n_evals, replace(self.assessment, doubt=np.empty(0))))
        g.evaluator.progress.status = f"pf {self.assessment.pf[0]:.3g}"
        return self.assessment

    def _shift_since_last_fit(self) -> float:
        """The relative change in the rarest probability, on one population so noise cancels."""
        population, k = self.population, self.assessment.rarest
        level, valid = self.assessment.levels[k], ~population.invalid
        flips = 1.0 * (self.surrogate(population.u) <= level) - (population.value <= level)
        return abs(population.weights @ (flips * valid)) / max(self.assessment.rare[k], UNSEEN)

    def learn(
        self,
        target_error: float,
        batch: int,
        choose: Callable[[], Array] | None = None,
        probes: int = 8,
    ) -> str:
        """Evaluate until the error is small and checks bear that out. If not, return why.

        `choose` replaces the choice of the next points, and `probes` caps the exploring ones.
        """
        surrogate, g = self.surrogate, self.surrogate.g
        if not len(surrogate.u):
            size = int(g.active.sum()) + 4
            surrogate.evaluate(first_design(g.active, -(-size // batch) * batch, g.rng))
        while True:
            assessment = self.update()
            unseen = assessment.rare < UNSEEN
            error = float(assessment.error[~unseen].max(initial=0))
            # Checks begin a little early, since their points teach the surrogate too
            nearly = error <= 2 * target_error
            points, probing = self._edge_of_invalid_region(target_error), False
            if not len(points):
                points = self._new_mode(batch)
            if not len(points) and unseen.any():
                points = self._hunt(int(unseen.argmax()))
            if not len(points) and nearly:
                points, probing = self._unexplored(min(batch, probes - self._probes)), True
            if not len(points):
                probing = False
                if nearly and not (unseen.all() or self._is_audited()):
                    if reason := self._audit():
                        return reason
                    continue
                if unseen.all() or (error <= target_error and self._is_steady(target_error)):
                    return ""
                points = self._informative(batch, choose)
            if reason := self.spend(points, probing):
                return reason

    def _is_steady(self, target_error: float) -> bool:
        """The last points must not have moved the answer by more than it claims to be off."""
        tried = all(emulator.is_tried for emulator in self.surrogate.emulators)
        return tried and self._shift <= 0.7 * target_error

    def _audit(self) -> str:
        """Test that points just either side of the limit state are on those sides.

        Values on the limit state cannot show that the surrogate has the wrong slope across it.
        """
        assessment, surrogate, k = self.assessment, self.surrogate, self.assessment.rarest
        points = either_side(surrogate, self.population, assessment.rare[k], assessment.side[k])
        expected = surrogate(points) <= assessment.levels[k]
        if reason := self.spend(points):
            return reason
        found = surrogate.g(points)
        passed = np.all(np.isnan(found) | ((found <= assessment.levels[k]) == expected))
        self._audited = assessment if passed else None
        return ""

    def _is_audited(self) -> bool:
        """Whether an audit has been passed, and the answer has not moved far since."""
        then, now, k = self._audited, self.assessment, self.assessment.rarest
        if then is None or then.rare[k] < UNSEEN:
            return False
        noise = 3 * math.hypot(then.sampling_error[k], now.sampling_error[k])
        return abs(math.log(now.rare[k] / then.rare[k])) < 0.1 + noise

    def spend(self, points: Array, probing: bool = False) -> str:
        """Evaluate the points or, if no more may be spent, return why."""
        surrogate = self.surrogate
        if surrogate.n_asked >= self.limit:
            return (
                f"Kriging cannot cope with this limit state in {surrogate.n_asked} points: "
                f"it may be rough, or depend on too many variables. {REMEDY}"
            )
        try:
            surrogate.evaluate(points, probing)
        except BudgetExhausted as stop:
            return str(stop)
        return ""

    def _informative(self, batch: int, choose: Callable[[], Array] | None) -> Array:
        surrogate, population, g = self.surrogate, self.population, self.surrogate.g
        # Once the fit is slow, points come a few at a time, at a small loss of economy
        batch = int(max(min(max(batch, len(surrogate.u) // 40), g.remaining), 1))
        if choose is None:
            doubt = self.assessment.doubt
            points = most_informative(surrogate.emulators, population.u, doubt, batch, g.rng)
        else:
            points = choose()
        if not len(points):  # no doubt at all, as for a plane: check it on the limit state
            level = self.assessment.levels[self.assessment.rare.argmin()]
            points = population.u[np.argsort(np.abs(population.value - level))[:batch]]
        return within_reach(surrogate, points)

    def _hunt(self, k: int) -> Array:
        """The next try at a level whose rare side is out of sight, while tries get nearer to it."""
        surrogate, level, side = self.surrogate, self.assessment.levels[k], self.assessment.side[k]
        gaps = side * (surrogate.g.join(surrogate.values) - level)
        patience = 8 + 2 * int(surrogate.g.active.sum())
        self._hunts += 1
        if self._hunts > patience and gaps[-patience:].min() > 0.9 * gaps[:-patience].min(
            initial=np.inf
        ):
            return surrogate.u[:0]
        return most_promising(surrogate, level, side, outwards=self._hunts % 3 == 0)[None]

    def _new_mode(self, batch: int) -> Array:
        g, side = self.surrogate.g, self.assessment.side[self.assessment.rarest]
        allowed = min(batch, MOST_NEW_MODES * g.active.sum() - self._mode_probes, g.remaining)
        points = beside_a_new_mode(self.surrogate, side)[: int(allowed)]
        self._mode_probes += len(points)
        return points

    def _edge_of_invalid_region(self, target_error: float) -> Array:
        """A likely point that counts as failing only for being near an invalid run."""
        assessment, population = self.assessment, self.population
        k = int(np.argmax(assessment.unsure / np.maximum(assessment.rare, 1e-250)))
        matters = assessment.unsure[k] > target_error / 2 * assessment.rare[k]
        if not matters or self._edge_probes >= 10 + 4 * self.surrogate.g.active.sum():
            return population.u[:0]
        self._edge_probes += 1
        rows = np.flatnonzero(population.invalid & (population.value > assessment.levels[k]))
        weights = population.weights[rows]
        return population.u[[self.surrogate.g.rng.choice(rows, p=weights / weights.sum())]]

    def _unexplored(self, batch: int) -> Array:
        """Points in the directions that are least known, where another failure region could hide.

        The rarer the failure and the more the variables, the more room there is to hide in.
        """
        surrogate, assessment = self.surrogate, self.assessment
        k = int(assessment.rare.argmin())
        beta = -float(special.ndtri(np.clip(assessment.rare[k], 1e-12, 0.3)))
        # A response with kinks is made of several modes, so it gets a finer search
        rough = any(emulator.is_rough for emulator in surrogate.emulators)
        allowed = round(min(beta, 4) * min(surrogate.g.active.sum(), 4) / 2) + rough - self._probes
        level, side = assessment.levels[k], assessment.side[k]
        radius, gap = beta + PROBE_BEYOND, WIDEST_GAP["rough" if rough else "smooth"]
        points = widest_gaps(surrogate, radius, gap * radius, level, side, min(allowed, batch))
        self._probes += len(points)
        if not len(points) and beta > 2 and self._dips < MOST_DIPS:
            depth = abs(self.coverage.median - level)
            points = near_miss(surrogate, self.population, beta + 0.7, level, side, depth)
            self._dips += len(points)
        return points

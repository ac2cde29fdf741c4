"""Design on kriging surrogates, for costly models."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...arrays import Array, resample
from ...checks import Count, Fraction
from ...errors import InputError, NotConverged
from ...model.transform import Transform
from ...reliability.learning.assessment import SPAN
from ...reliability.learning.surrogate import MOST_POINTS, MOST_VARIABLES
from ...surrogates.emulator import Emulator
from ...surrogates.selection import most_informative
from ..optimization.cycles import Cycles
from ..sampled.quantiles import SampledQuantiles
from ..task import DesignTask, Infeasible, Optimum, register_design_method

ROUGH_SAMPLES, FINAL_SAMPLES = 4096, 65_536


@register_design_method("kriging")
def by_kriging(task: DesignTask, *, target_error: Fraction = 0.03, batch: Count = 1) -> Optimum:
    """Optimize by sampling surrogates over the design and random variables, refined at the optimum.

    Parameters
    ----------
    target_error
        The error, at 95 %, that the surrogates may leave in each pf, as a share of its target.
    batch
        Points to evaluate at a time.
    """
    model = _Surrogates(task)
    limit = MOST_POINTS if task.evaluator.has_budget else 150 + 20 * len(model.columns)
    s, confirmed, quantiles = (
        task.space.start,
        0,
        SampledQuantiles(task, model.predict, ROUGH_SAMPLES),
    )
    while True:
        model.fit()
        s, failure = _step(task, quantiles, s, thorough=confirmed > 0)
        points, error = model.doubtful(s, quantiles, max(batch, len(model.x) // 40))
        # The answer must hold while new values come in, since kriging's variance is optimistic
        confirmed = confirmed + 1 if error <= target_error else 0
        if confirmed > 2 and isinstance(failure, Infeasible):
            raise failure
        if confirmed > 2 and failure is None:
            break
        if len(model.x) + model.n_invalid >= limit:
            raise NotConverged(
                f"Kriging cannot cope with this model in {limit} evaluations. Raise max_evals, or "
                'use method="sora".'
            )
        model.evaluate(points)
    quantiles.samples, quantiles.tol = FINAL_SAMPLES, 2e-3
    quantiles.forget()
    s = Cycles(task, quantiles).solve(s)
    message = (
        f"Converged. The reliabilities are sampled on surrogates through {len(model.x)} points."
    )
    return Optimum(s=s, betas=quantiles.betas, message=message, density=quantiles.density)


def _step(
    task: DesignTask, quantiles: SampledQuantiles, s: Array, thorough: bool
) -> tuple[Array, NotConverged | None]:
    """Move to the surrogates' optimum, roughly while they are rough, as one iteration."""
    quantiles.tol = 5e-3 if thorough else 0.03
    cycles, failure = Cycles(task, quantiles), None
    recorded = len(task.path) + 1
    try:
        cycles.solve(s)
    except NotConverged as stop:
        failure = stop
    del task.path[recorded:]
    return cycles.last, failure


class _Surrogates:
    """An emulator of each constraint over the physical variables that can vary."""

    def __init__(self, task: DesignTask) -> None:
        self._task = task
        problem, space = task.space.problem, task.space
        varying = {*problem.random, *space.free} & set(problem.arguments)
        self.columns = [k for k, name in enumerate(problem.variables) if name in varying]
        if len(self.columns) > MOST_VARIABLES:
            raise InputError(
                f'kriging takes at most {MOST_VARIABLES} variables. Use method="sora".'
            )
        self.x, self.values = np.empty((0, len(problem.variables))), np.empty((0, len(task.names)))
        self.n_invalid = 0
        self._emulators = [Emulator({"x": lambda x: x}) for _ in task.names]
        self._stale = np.ones(len(task.names), dtype=bool)
        self._fitted_at = 0
        first = self._first_design()
        self._centre = first[:, self.columns].mean(axis=0)
        self._scale = np.ptp(first[:, self.columns], axis=0) / 7
        self.evaluate(first)

    def _first_design(self) -> Array:
        """The start, and a Latin hypercube over the designs and the other variables' scatter."""
        task, free = self._task, len(self._task.space.free)
        size = 2 * len(self.columns) + 4
        cube = qmc.LatinHypercube(
            free + task.dim, optimization="random-cd" if size < 50 else None, rng=task.rng
        ).random(size)
        # A random design variable moves with its design, so it needs little scatter of its own
        reach = np.array(
            [0.5 if name in task.space.free else 3.5 for name in task.space.problem.random]
        )
        points = [
            task.space.transform(0.05 + 0.9 * row[:free]).to_x(reach * (2 * row[free:] - 1))
            for row in cube
        ]
        return np.array([task.space.transform(task.space.start).to_x(np.zeros(task.dim)), *points])

    def evaluate(self, x: Array) -> None:
        values = self._task.evaluator(x, tolerant=True)[:, self._task.columns]
        valid = np.isfinite(values).all(axis=1)
        for emulator, column in zip(self._emulators, values[valid].T, strict=True):
            if self._fitted_at and valid.any():
                emulator.check(self._inputs(x[valid]), column)
        self.x, self.values = np.vstack([self.x, x[valid]]), np.vstack([self.values, values[valid]])
        self.n_invalid += int((~valid).sum())
        if self.n_invalid > 10 + len(self.x) / 2:
            raise NotConverged("The model is invalid at too many of the points that kriging needs.")

    def fit(self) -> None:
        """Refit the constraints that are near; the far ones only as the data grow by a fifth."""
        if len(self.x) < 3:
            raise NotConverged("The model is invalid over most of the design space.")
        if len(self.x) >= 1.2 * self._fitted_at:
            self._stale[:], self._fitted_at = True, len(self.x)
        for j in np.flatnonzero(self._stale):
            self._emulators[j].fit(self._inputs(self.x), self.values[:, j], np.zeros(1))

    def predict(self, transform: Transform, u: Array) -> Array:
        inputs = self._inputs(transform.to_x(u))
        values = np.zeros((len(u), len(self._task.evaluator.responses)))
        for column, emulator in zip(self._task.columns, self._emulators, strict=True):
            values[:, column] = emulator.value(inputs)
        return values

    def doubtful(self, s: Array, quantiles: SampledQuantiles, size: int) -> tuple[Array, float]:
        """The points that would best settle the constraints at this design, and the worst error."""
        task, transform = self._task, self._task.space.transform(s)
        x = transform.to_x(quantiles.u)
        inputs, allowed = self._inputs(x), special.ndtr(-task.targets)
        doubt, pf = np.empty((len(x), len(allowed))), np.empty(len(allowed))
        for j, emulator in enumerate(self._emulators):
            mean, std = emulator.predict(inputs)
            depth = (mean - emulator.warp(0.0)) / std
            pf[j] = quantiles.weights @ (depth <= 0)
            doubt[:, j] = quantiles.weights * special.ndtr(-np.abs(depth)) / max(pf[j], allowed[j])
        errors = SPAN / 2 * doubt.sum(axis=0)
        # An error does not matter where the constraint is clear of its target on either side
        matters = np.abs(pf - allowed) < (2 * errors + 0.2) * np.maximum(pf, allowed)
        self._stale = matters | (pf > 0.01 * allowed)
        weighted = doubt * errors * np.where(matters, 1, 1e-3)
        chosen = most_informative(self._emulators, inputs, weighted, size, task.rng)
        rows = [np.abs(inputs - point).sum(axis=1).argmin() for point in chosen]
        rows = rows or resample(quantiles.weights, 1, task.rng).tolist()
        return x[rows], float(errors[matters].max(initial=0))

    def _inputs(self, x: Array) -> Array:
        return (x[:, self.columns] - self._centre) / self._scale

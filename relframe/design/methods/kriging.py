"""Design on kriging surrogates, for costly models with few variables."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...abilities import DISCRETE, SYSTEM_BETA, takes
from ...adaptive.learning import CANNOT_COPE, GROWTH, MOST_RUNS, MOST_VARIABLES, SPAN
from ...adaptive.loop import affordable_round
from ...arrays import Array
from ...checks import BatchSize, Fraction
from ...errors import InputError, NotConverged
from ...model.transform import Transform
from ...surrogates.competition import Competition
from ...surrogates.informative_points import misclassified_or_nearest, most_informative
from ...surrogates.kriging import Kriging
from ...surrogates.training import Training
from ..constraints import SAMPLED_TOLERANCE
from ..cycles import Cycles
from ..sampled_quantiles import SampledQuantiles
from ..space import DesignSpace
from ..task import DesignTask, Infeasible, Optimum, checked_by, register_design_method

ROUGH_SAMPLES, FINAL_SAMPLES = 4096, 65_536
CONFIRMATIONS = 3  # fits in a row that must meet the target, since kriging's variance is optimistic


def _check(space: DesignSpace, **_: object) -> None:
    if len(varying_columns(space)) > MOST_VARIABLES:
        raise InputError(
            f"kriging takes at most {MOST_VARIABLES} variables, and each point of a field is one. "
            'Use method="auto".'
        )


@register_design_method("kriging")
@takes(DISCRETE, SYSTEM_BETA)
@checked_by(_check)
def by_kriging(task: DesignTask, *, target_error: Fraction = 0.03, batch: BatchSize = 1) -> Optimum:
    """Optimize by sampling surrogates over the design and random variables, refined at the optimum.

    Parameters
    ----------
    target_error
        The error, at 95 %, that the surrogates may leave in each pf, as a share of its target.
    batch
        Points to evaluate at a time.
    """
    evaluator, first = task.evaluator, latin_hypercube(task)
    runs = DesignRuns(task, first)
    estimator = OptimumEstimator(task, runs, target_error)
    most_runs = MOST_RUNS if evaluator.has_budget else 150 + 20 * len(varying_columns(task.space))
    runs.run(first)
    estimator.update()
    while not estimator.is_done:
        if runs.n_asked >= most_runs:
            reason = CANNOT_COPE.format(runs=runs.n_asked)
            raise NotConverged(f'{reason}Raise max_evals, or use method="auto".')
        estimator.next_round(affordable_round(evaluator, GROWTH * len(runs), batch))
        estimator.update()
    if estimator.failure:
        raise estimator.failure
    s, quantiles = estimator.final_design(), estimator.quantiles
    message = f"Converged. The reliabilities are sampled on surrogates through {len(runs)} points."
    return Optimum(s=s, betas=quantiles.betas, message=message, density=quantiles.density)


def varying_columns(space: DesignSpace) -> list[int]:
    """The columns of x that the model takes, and that are random or free to be chosen."""
    transform, taken = space.problem.transform, set(space.problem.arguments)
    varying = {*transform.marginals, *space.free} & taken
    return [k for k, name in enumerate(transform.names) if name in varying]


def latin_hypercube(task: DesignTask) -> Array:
    """The start, and a Latin hypercube over the designs and the other variables' scatter."""
    space, free = task.space, len(task.space.free)
    size = 2 * len(varying_columns(space)) + 4
    optimization = "random-cd" if size < 50 else None
    cube = qmc.LatinHypercube(free + task.dim, optimization=optimization, rng=task.rng).random(size)
    # A random design variable moves with its design, so it needs little scatter of its own
    reach = np.array(
        [0.5 if name in space.free else 3.5 for name in space.problem.transform.random]
    )
    points = [
        space.transform(0.05 + 0.9 * row[:free]).to_x(reach * (2 * row[free:] - 1)) for row in cube
    ]
    return np.array([space.transform(space.start).to_x(np.zeros(task.dim)), *points])


class DesignRuns:
    """Rows of x, since each design has a u-space of its own, with the responses that are used.

    The `first` design sets the scale of the surrogate's inputs. Invalid runs are left out.
    """

    def __init__(self, task: DesignTask, first: Array) -> None:
        self._task, self._columns = task, varying_columns(task.space)
        self._centre = first[:, self._columns].mean(axis=0)
        self._scale = np.ptp(first[:, self._columns], axis=0) / 7
        self._scale[self._scale == 0] = 1  # a discrete variable may not have varied yet
        self._runs: dict[bytes, Array] = {}
        self.n_asked = self._n_invalid = 0

    def __len__(self) -> int:
        return len(self._runs)

    def run(self, x: Array) -> None:
        values = self._task.evaluator(x, tolerant=True)[:, self._task.used_columns]
        valid = ~np.isnan(values).any(axis=1)
        for row in np.hstack([self.inputs(x), values])[valid]:
            self._runs[row.tobytes()] = row
        self.n_asked, self._n_invalid = self.n_asked + len(x), self._n_invalid + (~valid).sum()
        if self._n_invalid > 10 + len(self) / 2 or len(self) < 3:
            raise NotConverged("The model is invalid at too many of the points that kriging needs.")

    def inputs(self, x: Array) -> Array:
        return (x[:, self._columns] - self._centre) / self._scale

    def training(self) -> Training:
        inputs, y = np.split(np.array(list(self._runs.values())), [len(self._columns)], axis=1)
        blocks = {"x": slice(0, len(self._columns))}
        return Training(inputs, blocks, y, np.zeros(y.shape), np.zeros((1, y.shape[1])))


class OptimumEstimator:
    """Optimizes on each fit, from the optimum of the last.

    Attributes
    ----------
    failure
        Why the latest design is no optimum, if it is none.
    """

    def __init__(self, task: DesignTask, runs: DesignRuns, target_error: float) -> None:
        self._task, self._runs, self._target_error = task, runs, target_error
        self._design, self._confirmed = task.space.start, 0
        self._surrogate = Competition(Kriging())
        self.quantiles = SampledQuantiles(task, self._responses, ROUGH_SAMPLES)
        self.failure: NotConverged | None = None

    def update(self) -> None:
        self._surrogate.fit(self._runs.training())
        self.quantiles.tol = 5e-3 if self._confirmed else 0.03  # rough while the surrogate is
        self.failure = self._optimize()
        self._confirmed = self._confirmed + 1 if self._worst_error() <= self._target_error else 0

    @property
    def is_done(self) -> bool:
        """Fits in a row are within the target, and the last has an optimum or shows none exists."""
        is_settled = self.failure is None or isinstance(self.failure, Infeasible)
        return is_settled and self._confirmed >= CONFIRMATIONS

    def next_round(self, size: int) -> None:
        process, inputs = self._surrogate.process, self._runs.inputs(self._x)
        self._runs.run(
            self._x[most_informative(process, inputs, self._misclassified, size, self._task.rng)]
        )

    def final_design(self) -> Array:
        """The optimum again, on a large sample."""
        self.quantiles.samples, self.quantiles.tol = FINAL_SAMPLES, SAMPLED_TOLERANCE
        self.quantiles.forget()
        return Cycles(self._task, self.quantiles).solve(self._design)

    def _optimize(self) -> NotConverged | None:
        """Move the design, and return why it is no optimum. The history gets one iteration."""
        task = self._task
        cycles, failure, recorded = Cycles(task, self.quantiles), None, len(task.path) + 1
        try:
            cycles.solve(self._design)
        except NotConverged as stop:
            failure = stop
        del task.path[recorded:]
        self._design = cycles.last
        return failure

    def _worst_error(self) -> float:
        """The largest relative error, at 95 %, in a pf that matters. It also notes which points
        are likely to be misclassified."""
        task, surrogate, weights = self._task, self._surrogate, self.quantiles.weights
        self._x = task.space.transform(self._design).to_x(self.quantiles.u)
        mean, std = surrogate.predict(self._runs.inputs(self._x))
        certainty = self._widened((mean - surrogate.warp(np.zeros(1))) / std)
        joined, allowed = task.constraints_of(certainty), special.ndtr(-task.targets)
        pf = weights @ (joined <= 0)
        by_constraint = weights[:, None] * special.ndtr(-np.abs(joined)) / np.maximum(pf, allowed)
        errors = SPAN * by_constraint.sum(axis=0)
        # An error does not matter where the constraint is clear of its target on either side
        matters = np.abs(pf - allowed) < (2 * errors + 0.2) * np.maximum(pf, allowed)
        misclassified = by_constraint @ (errors * np.where(matters, 1, 1e-3))
        self._misclassified = misclassified_or_nearest(misclassified, joined)
        return float(errors[matters].max(initial=0))

    def _responses(self, transform: Transform, u: Array) -> Array:
        """The surrogate in place of the model."""
        mean = self._surrogate.predict(self._runs.inputs(transform.to_x(u)))[0]
        return self._widened(self._surrogate.warp.invert(mean))

    def _widened(self, used: Array) -> Array:
        """With a column for every response of the model."""
        values = np.zeros((len(used), len(self._task.evaluator.responses)))
        values[:, self._task.used_columns] = used
        return values

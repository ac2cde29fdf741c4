"""A surrogate of one response over the bulk of its distribution, for moments and indices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from ..arrays import Array
from ..errors import InputError, first_few, unknown_name
from ..evaluation.limit_state import LimitState
from ..evaluation.margins import Margins
from ..model.layout import SINGLE_RESPONSE
from ..sampling.streams import even_normal_sample
from .first_design import SPARE_POINTS, count_apart
from .output_kriging import OutputKriging
from .runs import SurrogateInputs

FOLDS = 5
MOST_RUNS = 600  # that are learnt, the likeliest first
FURTHEST = 3.0  # in u, past the usual radius. A run further out tells nothing of the bulk
LEAST_RANGE = 1.0  # in u: the runs' root sum of squares along any direction. Less extrapolates
SAMPLE_SIZES = 2**14, 2**11  # for Sobol's indices: of a few variables, and of many
MOST_PREDICTIONS = 2**18
TOO_FEW = "propagate has {} usable runs. Give more as runs= or journal=, or raise max_evals."


class ResponseSurface:
    """Kriging of a response or, with a solver, of the outputs that the response is made of.

    Attributes
    ----------
    error
        The share of the variance that it gets wrong: the greater of what cross-validation shows,
        and of what kriging expects over the whole distribution, where there may be no runs.
    lack
        What the runs lack, if they are too few or too alike for `error` to be trusted.
    """

    def __init__(
        self, g: LimitState, response: str | None, u: Array, values: Array, names: tuple[str, ...]
    ) -> None:
        """`values` are what the model or its solver gave at `u`: a column for each of `names`."""
        self._g, dear = g, g.of_solver
        if not names:
            raise InputError(TOO_FEW.format(0))
        self._margins: Margins | None = None
        self._inputs = SurrogateInputs([dear])
        values = values[:, self._choose(response, names, u, values)]
        dim, radii = int(dear.active.sum()), np.linalg.norm(u[:, dear.active], axis=1)
        is_near = radii < dim**0.5 + FURTHEST
        is_valid = np.isfinite(values).all(axis=1)
        self.n_invalid = int((is_near & ~is_valid).sum())
        rows = np.argsort(np.where(is_valid, radii, np.inf), kind="stable")
        rows = np.sort(rows[: min((is_near & is_valid).sum(), MOST_RUNS)])
        u, values, self.n_runs = u[rows], values[rows], len(rows)
        if self.n_runs < 3:
            raise InputError(TOO_FEW.format(self.n_runs))
        self.lack = _lack_of(u[:, dear.active])
        unseen_error = self._cross_validated(u, values)
        self._fit(u, values)
        sample = even_normal_sample(512, g.dim)
        expected_error = float(np.nanmean((self(sample, shift=1.0) - self(sample)) ** 2))
        self.error = max(unseen_error, expected_error)
        self.error /= np.nanvar(self(even_normal_sample(4096, g.dim))) + 1e-300

    def _choose(
        self, response: str | None, names: tuple[str, ...], u: Array, y: Array
    ) -> list[int]:
        """Settle which response is meant, and return the columns that it needs.

        An output comes before a response of the same name.
        """
        problem, responses = self._g.evaluator.problem, names
        if problem.solver is not None and problem.has_limit_state and response not in names:
            self._margins = margins = Margins(problem)
            margins.bind(names)
            margins.of_runs(self._g.transform.to_x(u), y, tolerant=True)
            responses = margins.responses
        if response is None and SINGLE_RESPONSE not in responses and len(responses) != 1:
            raise InputError(
                f"Give response=, one of {first_few([*dict.fromkeys(responses + names)], 20)}."
            )
        self.response = response or (responses[0] if len(responses) == 1 else SINGLE_RESPONSE)
        if self.response not in responses:
            raise unknown_name("response", response, responses + names)
        self._column = responses.index(self.response)
        return self._margins.taken if self._margins else [self._column]

    def _fit(self, u: Array, values: Array) -> None:
        self._kriging = OutputKriging(self._inputs.blocks, may_wave=True)
        self._kriging.fit(self._inputs(u, self._g.transform.to_x(u)), values)

    def _cross_validated(self, u: Array, values: Array) -> float:
        """The mean squared error. Runs count less the further they are outside the bulk, and those
        that are close together are left out together."""
        x, errors = self._g.transform.to_x(u), np.empty(len(u))
        folds = np.unique(u.round() + 0.0, axis=0, return_inverse=True)[1].ravel() % FOLDS
        for fold in np.unique(folds):
            unseen = folds == fold
            self._fit(u[~unseen], values[~unseen])
            errors[unseen] = self(u[unseen]) - self._response(x[unseen], values[unseen])
        active = self._g.of_solver.active
        weights = stats.chi.sf(np.linalg.norm(u[:, active], axis=1), active.sum()) ** 0.5
        return float(np.average(np.nan_to_num(errors**2, nan=1e300), weights=weights + 1e-9))

    def __call__(self, u: Array, shift: float = 0.0) -> Array:
        found = []
        for rows in np.array_split(u, len(u) // 4096 + 1):
            x = self._g.transform.to_x(rows)
            (outputs,) = self._kriging.predict(self._inputs(rows, x), np.array([shift]))
            found.append(self._response(x, outputs))
        return np.concatenate(found)

    def _response(self, x: Array, outputs: Array) -> Array:
        if self._margins is None:
            return outputs[:, 0]
        return self._margins(x[:, self._margins.columns], outputs)[:, self._column]

    def predict(self, values: Mapping[str, Any]) -> Any:
        transform = self._g.transform
        given = self._g.evaluator.problem.layout.spread(values, "predict")
        for name in given.keys() - transform.marginals.keys():
            raise unknown_name("random variable", name, transform.marginals)
        shape = np.broadcast_shapes(*map(np.shape, given.values()))
        x = np.tile(transform.to_x(np.zeros(transform.dim)), (int(np.prod(shape)), 1))
        for name, value in given.items():
            x[:, transform.names.index(name)] = np.broadcast_to(value, shape).ravel()
        with np.errstate(all="ignore"):
            u = transform.to_u(x)
        if not np.isfinite(u).all():
            raise InputError("predict was given values outside the range of the variables.")
        return self(u).reshape(shape) if shape else float(self(u)[0])

    def sobol_indices(self, groups: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
        """The first-order and total index of each group of components of u."""
        size = SAMPLE_SIZES[len(groups) * SAMPLE_SIZES[0] > MOST_PREDICTIONS]
        a, b = np.hsplit(even_normal_sample(size, 2 * self._g.dim), 2)
        crossed = np.array([[self(np.where(group, b, a))] for group in groups.values()])
        values = {"f_A": self(a)[None], "f_B": self(b)[None], "f_AB": crossed}
        found = stats.sobol_indices(func=values, n=size)
        first, total = (
            np.ravel(part).clip(0, 1) for part in (found.first_order, found.total_order)
        )
        return dict(
            zip(
                groups,
                zip(np.minimum(first, total).tolist(), total.tolist(), strict=True),
                strict=True,
            )
        )


def _lack_of(u: Array) -> str:
    needed = u.shape[1] + SPARE_POINTS
    if (apart := count_apart(u, needed)) < needed:
        return f"It takes at least {needed} runs that are well apart, and there are {apart}."
    if np.linalg.svd(u - u.mean(axis=0), compute_uv=False).min() < LEAST_RANGE:
        return "They hardly vary in some variable, or in some combination of variables."
    return ""

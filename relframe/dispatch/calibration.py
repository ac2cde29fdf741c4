"""`calibrate`: the partial factors with which a code's members come nearest to a target beta."""

import inspect
import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import checks
from ..arrays import Array
from ..errors import InputError, NotConverged, counted
from ..estimate import Target
from ..evaluation.budget import Budget, Cost
from ..evaluation.fingerprint.digest import fingerprints
from ..evaluation.lifecycle import finish_run
from ..model.problem import Problem
from ..registry import Plugin
from ..reliability import METHODS
from ..results.calibration import Calibration
from ..results.inputs import Inputs
from ..results.lifetime import Lifetime
from ..results.result import Result
from .request import read_request
from .result_building import one_instant_note
from .service_life import follow_life
from .solving import solve

# In the log of a factor: for exact betas, and for sampled ones, whose noise a short step magnifies
DIFFERENCES = 0.01, 0.1
LONGEST_STEP, NEAR, MOST_STEPS = 0.5, 0.05, 30
SETTLED = 0.002  # in beta: a step that would change less is not worth its runs
MOST_FACTORS, MOST_CASES = 20, 1000
UNDETERMINED = (
    "The cases do not determine all the factors: others would do as well as these, which are the "
    "nearest to those given. Fix one factor, or add cases that differ more."
)


def calibrate(
    design: Callable[..., Problem],
    factors: Mapping[str, float],
    cases: Sequence[Mapping[str, Any]],
    beta: float,
    weights: ArrayLike | None = None,
    method: str | Plugin | None = None,
    period: float | None = None,
    **options: Any,
) -> Calibration:
    """The factors that bring the cases' betas nearest to `beta`, in weighted least squares.

    Parameters
    ----------
    design
        Takes the factors and one case by keyword, and returns the `Problem` of a member that the
        code sizes with them.
    factors
        Where the search starts. They stay positive.
    method
        "form" unless given; or with `period`, "auto".
    period
        Each beta is then that of `lifetime`, over this period.
    **options
        For each analysis. `max_evals` and `max_time` are for all of them together.
    """
    method = method or ("form" if period is None else "auto")
    members = Members(design, factors, cases, method, period, options)
    target, shares = checks.finite("beta", beta), _shares(weights, len(cases))
    fit, converged = Fit(members, target, shares), True
    try:
        message = fit.run()
    except NotConverged as failure:
        converged, message = False, f"{failure} The factors are the best so far."
    cautions = [UNDETERMINED] * fit.is_undetermined + list(members.warnings)[:5]
    if period is None and not members.first.reference_period:  # else each case has said so
        cautions += one_instant_note(members.first)
    found = Calibration(
        method=METHODS.resolve(method)[0],
        inputs=Inputs.of(members.first, {"period": period} | options),
        target=target,
        cases=tuple({name: _plain(value) for name, value in case.items()} for case in cases),
        weights=shares,
        period=None if period is None else float(period),
        initial_factors=members.factors_at(members.start),
        initial_beta=fit.initial_beta,
        factors=members.factors_at(fit.logs),
        beta=fit.beta,
        beta_error=members.error,
        converged=converged,
        message=" ".join([message, *cautions]),
        warnings=tuple([f"Not converged. {message}"] * (not converged) + cautions),
        seed=members.seed,
        first_error=members.cost.first_error,
        **members.cost.counts(),
    )
    return finish_run(found)


def _plain(value: Any) -> float | str:
    return float(value) if checks.is_number(value) else str(value)


def _shares(weights: ArrayLike | None, count: int) -> Array:
    given = np.ones(count) if weights is None else checks.vector("weights", weights)
    if len(given) != count or given.min() < 0 or not given.any():
        raise InputError(f"weights must be {count} numbers, one for each case, and none below 0.")
    return given / given.sum()


class Members:
    """The cases' betas, by the logs of the factors. A search starts at its case's last design
    point, and samples share a seed, so that some of their noise cancels from differences.

    Attributes
    ----------
    error
        The largest half-width of a beta's 95 % interval, or 0 if the method gives none.
    """

    def __init__(
        self,
        design: Callable[..., Problem],
        factors: Mapping[str, float],
        cases: Sequence[Mapping[str, Any]],
        method: str | Plugin,
        period: float | None,
        options: dict[str, Any],
    ) -> None:
        if not isinstance(factors, Mapping) or not 0 < len(factors) <= MOST_FACTORS:
            raise InputError(f"factors must be a dict of 1 to {MOST_FACTORS} starting values.")
        is_listed = isinstance(cases, Sequence) and 0 < len(cases) <= MOST_CASES
        if not is_listed or not all(isinstance(case, Mapping) for case in cases):
            raise InputError(f"cases must be a list of 1 to {MOST_CASES:,} dicts of keywords.")
        self._design, self._names, self._cases = design, list(factors), cases
        self.start = np.log([checks.positive(name, value) for name, value in factors.items()])
        self._method, self._period, self._options = method, period, dict(options)
        self.first, *_ = (self._problem(self.start, case) for case in cases)
        if options.get("journal") is not None:
            self._require_one_model()
        evals, time = options.get("max_evals"), options.get("max_time")
        self._budget = Budget(
            evals if evals is None else checks.count("max_evals", evals),
            time if time is None else checks.positive("max_time", time),
        )
        if self._options.get("seed") is None:  # a journal serves only a calibration that repeats
            self._options["seed"] = 1 if options.get("journal") else secrets.randbelow(2**32)
        self.seed, self.cost, self.error = self._options["seed"], Cost(), 0.0
        self.warnings: dict[str, None] = {}
        self._starts: dict[int, Array] = {}

    def factors_at(self, logs: Array) -> dict[str, float]:
        return {n: float(f"{v:.14g}") for n, v in zip(self._names, np.exp(logs), strict=True)}

    def _problem(self, logs: Array, case: Mapping[str, Any]) -> Problem:
        try:
            given = inspect.signature(self._design).bind(**self.factors_at(logs), **case)
        except TypeError as error:
            raise InputError(f"design cannot take the factors and {dict(case)}: {error}.") from None
        if not isinstance(problem := self._design(*given.args, **given.kwargs), Problem):
            raise InputError(f"design must return a Problem, not {problem!r}.")
        return problem

    def _require_one_model(self) -> None:
        problems = self.first, self._problem(self.start + 0.1, self._cases[-1])
        if len({fingerprints(each.of_solver.limit_state).whole for each in problems}) > 1:
            raise InputError(
                "A journal holds one model, but design makes another for each member. Define the "
                "model once, and declare the member's sizes as constants among the variables."
            )

    def __call__(self, logs: Array) -> Array:
        """Raises `NotConverged` if any analysis does not converge."""
        return np.array([self._beta(logs, k) for k in range(len(self._cases))])

    def _beta(self, logs: Array, k: int) -> float:
        problem, options = self._problem(logs, self._cases[k]), dict(self._options)
        if (left := self._budget.evaluations_left(self.cost.n_evals)) < 1:
            raise self._budget.exhausted()
        limits = {"max_evals": left, "max_time": self._budget.seconds_left}
        options |= {name: limit for name, limit in limits.items() if limit < math.inf}
        found: Result | Lifetime
        if self._period is not None:
            found = follow_life(problem, self._period, self._period, 0, self._method, options)
        else:
            own = checks.options_of(METHODS.resolve(self._method)[1])
            if "tol" in own and problem.system is None:  # the error in beta is its square
                options.setdefault("tol", DIFFERENCES[0])
            if "u0" in own and k in self._starts:
                options["u0"] = self._starts[k]
            found = solve(
                read_request(problem, self._method, [Target(0.0)], options, [], None, False)
            )
            if isinstance(found, Result) and len(found.design_points) == 1:
                self._starts[k] = found.design_points[0].u
        for name, count in self.cost.counts().items():
            setattr(self.cost, name, count + getattr(found, name))
        self.cost.first_error = self.cost.first_error or found.first_error
        if not (found.converged and math.isfinite(found.beta)):
            if self._budget.evaluations_left(self.cost.n_evals) < problem.transform.dim:
                raise self._budget.exhausted()
            raise NotConverged(
                f"Case {k + 1} has no beta at {self.factors_at(logs)}. {found.message}"
            )
        self.warnings |= dict.fromkeys(f"Case {k + 1}: {text}" for text in found.warnings)
        if found.interval:
            self.error = max(self.error, float(np.ptp(special.ndtri(found.interval))) / 2)
        return found.beta


class Fit:
    """Gauss-Newton steps within a trust region. Slopes are dear, so they are taken anew only
    where the old ones have led, or where they mislead."""

    def __init__(self, members: Members, target: float, shares: Array) -> None:
        self._members, self._target, self._roots = members, target, np.sqrt(shares)
        self.logs, self.is_undetermined = members.start, False
        self.beta = self.initial_beta = np.full(len(shares), np.nan)

    def run(self) -> str:
        members, reach = self._members, LONGEST_STEP
        self.beta = self.initial_beta = members(self.logs)
        difference = DIFFERENCES[members.error > 0]
        slopes, taken_at = self._slopes(difference), self.logs
        for count in range(MOST_STEPS):
            step = self._step(slopes, difference)
            is_near = min(np.abs(step).max(), reach) < NEAR
            if is_near and np.abs(self.logs - taken_at).max() > 2 * difference:
                slopes, taken_at = self._slopes(difference), self.logs
                step = self._step(slopes, difference)
            step *= min(1, reach / (np.abs(step).max() + 1e-300))
            if np.linalg.norm(self._roots * (slopes @ step)) < max(SETTLED, members.error / 2):
                return f"Converged in {counted(count, 'step')}."
            beta = members(self.logs + step)
            if self._misfit(beta) < self._misfit(self.beta):
                self.logs, self.beta = self.logs + step, beta
            else:
                reach = np.abs(step).max() / 3
        raise NotConverged(f"The factors did not settle in {MOST_STEPS} steps.")

    def _slopes(self, difference: float) -> Array:
        moved = self.logs + difference * np.eye(len(self.logs))
        return (np.array(list(map(self._members, moved))) - self.beta).T / difference

    def _misfit(self, beta: Array) -> float:
        return float(np.linalg.norm(self._roots * (beta - self._target)))

    def _step(self, slopes: Array, difference: float) -> Array:
        """It does not move along directions in which the slopes are no more than their error."""
        left, sizes, right = np.linalg.svd(self._roots[:, None] * slopes, full_matrices=False)
        kept = sizes > difference / 2 * sizes[0] + self._members.error / 2 / difference + 1e-9
        self.is_undetermined = bool(kept.sum() < len(self.logs))
        gaps = self._roots * (self._target - self.beta)
        return right[kept].T @ (gaps @ left[:, kept] / sizes[kept])

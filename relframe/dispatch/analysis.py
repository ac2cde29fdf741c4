"""`analyze` and `sweep`: what a driver calls."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy import special

from .. import checks
from ..errors import InputError
from ..estimate import Target
from ..evaluation.lifecycle import finish_run
from ..model.problem import Problem
from ..registry import Plugin
from ..reliability import METHODS
from ..results.result import Result
from ..results.sweep import Sweep
from .request import read_request
from .solving import solve

MAX_LEVELS = 100_000
MAX_VALUES = 10_000  # of a constant, each of which has a limit state of its own


def methods() -> list[str]:
    """The names that `analyze` and `sweep` accept as `method`."""
    return list(METHODS)


def analyze(
    problem: Problem,
    method: str | Plugin = "form",
    level: float | None = None,
    *,
    beta: float | None = None,
    **options: Any,
) -> Result:
    """The probability that `g <= level`, or the level that has a given `beta`.

    Parameters
    ----------
    method
        A name from `relframe.methods()`, or a function.
    level
        0 unless given.
    beta
        In place of `level`, asks for PMA.
    **options
        The method's own options, and these:
        `response`, which picks one of several responses;
        `formulation`, "ria" or "pma", which must agree with what is given;
        `verify`, for form and sorm, which adds the true pf as `result.verified`;
        `required_beta`, on which `result.meets_requirement` gives the verdict;
        `seed`, which makes a run repeatable;
        `max_evals` and `max_time`, the most model evaluations and seconds to spend;
        `runs`, a table or a journal of earlier runs for auto and the kriging methods to start from;
        `columns`, that table's names where they differ from ours, such as `{"R": "P1"}`;
        `workers` or `executor`, which run evaluations in parallel;
        `journal`, a file that keeps every evaluation for a restart;
        `trust_journal`, which keeps using a journal although the model has changed;
        `retry_failed`, which makes a journal's failed runs again;
        `progress`, which is False for no progress bar.
    """
    if level is not None and beta is not None:
        raise InputError("Give either level (RIA) or beta (PMA), not both.")
    if beta is None:
        target = Target(level=checks.finite("level", 0.0 if level is None else level))
    else:
        target = Target(beta=checks.finite("beta", beta))
    request = read_request(problem, method, [target], options, ["level", "beta"], is_sweep=False)
    return finish_run(solve(request))


def sweep(
    problem: Problem,
    levels: ArrayLike | None = None,
    betas: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    method: str | Plugin = "form",
    start: str = "warm",
    *,
    over: Mapping[str, ArrayLike] | None = None,
    **options: Any,
) -> Sweep:
    """`analyze` at many `levels` (RIA), or at many `betas` or `probabilities` (PMA).

    They may come in any order, and the results keep it. A level that fails leaves the others whole.

    Parameters
    ----------
    start
        "warm" starts each search from the other levels' answers; "cold" starts each afresh.
    over
        Sweeps a constant instead, such as `{"year": range(50)}`, at level 0 or at the one level,
        beta or probability that is given.
    **options
        As for `analyze`.
    """
    targets = _targets(levels, betas, probabilities, optional=over is not None)
    swept = None if over is None else _swept_constant(over, targets)
    own = ["levels", "betas", "probabilities", "over", "start"]
    if checks.choice("start", start, ("warm", "cold")) == "cold":
        options["start"] = start
    return finish_run(solve(read_request(problem, method, targets, options, own, swept)))


def _targets(levels: Any, betas: Any, probabilities: Any, optional: bool) -> list[Target]:
    count = sum(given is not None for given in (levels, betas, probabilities))
    if optional and not count:
        return [Target(level=0.0)]
    if count != 1:
        raise InputError(
            "sweep needs exactly one of levels, betas and probabilities, or over= a constant."
        )
    if probabilities is not None:
        values = checks.vector("probabilities", probabilities).tolist()
        betas = -special.ndtri([checks.fraction("A probability", p) for p in values])
    given = checks.vector("betas", betas) if levels is None else checks.vector("levels", levels)
    if len(given) > MAX_LEVELS:
        raise InputError(f"{len(given):,} levels are past the limit, {MAX_LEVELS:,}.")
    return [Target(beta=v) if levels is None else Target(level=v) for v in given.tolist()]


def _swept_constant(over: Any, targets: list[Target]) -> tuple[str, list[float]]:
    if not isinstance(over, Mapping) or len(over) != 1:
        raise InputError(
            'over must name one constant and its values, such as {"year": [0, 25, 50]}. To vary '
            "several together, work them out from one constant inside the model."
        )
    if len(targets) > 1:
        raise InputError("A sweep over a constant takes one level, beta or probability.")
    ((name, given),) = over.items()
    values = checks.vector(f"The values of {name}", given)
    if len(values) > MAX_VALUES:
        raise InputError(f"{len(values):,} values of {name} are past the limit, {MAX_VALUES:,}.")
    return name, values.tolist()

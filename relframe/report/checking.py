"""What an answer rests on, said plainly. An answer that nothing checked is called unchecked."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import counted
from ..plot.surrogates import checked_runs
from ..results.calibration import Calibration
from ..results.design_result import DesignResult, rest_of_message
from ..results.history import table_of_steps
from ..results.lifetime import Lifetime
from ..results.record import Record
from ..results.rendering import Table
from ..results.result import Result
from ..results.spread import Spread
from ..results.sweep import Sweep
from .parts import Heading, Part


class Basis(NamedTuple):
    brief: str
    in_full: str


UNCHECKED, _ON_THE_MODEL = "no", "on the model"
_SAMPLED = Basis(_ON_THE_MODEL, "The interval is that of samples of the model itself.")
_SURROGATE = Basis(
    "on a surrogate",
    "The interval rests on the surrogate's own measure of its error, where that of "
    'method="auto" rests on runs of the model.',
)
_APPROXIMATE = Basis(
    UNCHECKED,
    "The answer was not checked. It is an approximation with no interval, and can be far off if "
    'the limit state is curved or has several modes. method="auto" gives a checked one.',
)
_OVER_A_LIFE = Basis(
    _ON_THE_MODEL,
    "Lives were simulated on a surrogate of one instant. Runs of the model itself checked and "
    "corrected it, in each part of the life.",
)
_UNSETTLED = Basis("not in full", "The method did not meet its own test of convergence.")
_OWN = Basis("by the method", "The interval is the method's own.")
_BY_METHOD = {
    **dict.fromkeys(("mcs", "importance", "subset", "line_sampling"), _SAMPLED),
    **dict.fromkeys(("active_kriging", "two_stage_kriging", "kriging_is"), _SURROGATE),
    "auto": Basis(_ON_THE_MODEL, "Runs of the model itself checked the answer."),
}


def how_it_was_checked(record: Record) -> Iterator[Part]:
    yield Heading("How it was checked")
    yield basis_of(record).in_full
    message = rest_of_message(record) if isinstance(record, DesignResult) else record.message
    for warning in record.warnings:  # they stand above already
        message = message.replace(warning, "")
    if not any(message.strip() in warning for warning in record.warnings):
        yield message.strip()
    verified = record.verified if isinstance(record, Result) else None
    if steps := getattr(verified or record, "steps", ()):
        yield table_of_steps(steps)
    yield _how_it_was_run(record)


def basis_of(record: Record) -> Basis:
    if record.unfinished:
        return Basis(
            UNCHECKED, "The analysis was interrupted. These are the figures that it had reached."
        )
    if isinstance(record, Spread):
        return Basis("on a surrogate", "Each run was predicted by a surrogate of the others.")
    if isinstance(record, Calibration):
        basis = _BY_METHOD.get(record.method, _OWN) if record.beta_error else _APPROXIMATE
        return basis if record.converged else _UNSETTLED
    if isinstance(record, Lifetime):
        if not record.converged:
            return _UNSETTLED
        return _OVER_A_LIFE if record.method == "auto" else _SAMPLED
    if isinstance(record, DesignResult):
        if not record.converged:
            return Basis(UNCHECKED, "There is no optimum to check.")
        if record.verified:
            return Basis(_ON_THE_MODEL, "Separate runs of the model checked the optimum.")
        return Basis(
            UNCHECKED, 'No separate runs checked it, as with verify=True or method="auto".'
        )
    results = list(record) if isinstance(record, Sweep) else [record]
    answered = [r for r in results if isinstance(r, Result) and not math.isnan(r.pf + r.level)]
    if verified := [r.verified for r in results if isinstance(r, Result) and r.verified]:
        second = basis_of(min(verified, key=lambda true: true.converged))
        opening = f"The verified figures are from a second analysis, by {verified[0].method}."
        return Basis(second.brief, f"{opening} {second.in_full}")
    if not answered:
        return Basis(UNCHECKED, "There is no estimate to check.")
    return _basis_of_estimate(min(answered, key=lambda r: r.converged), alone=len(results) == 1)


def _basis_of_estimate(result: Result, alone: bool) -> Basis:
    if result.posterior:
        return Basis("by the method", "The interval reflects how few measurements there are.")
    if not (result.interval or result.level_interval):
        return _APPROXIMATE
    if not result.converged:
        return _UNSETTLED
    brief, in_full = _BY_METHOD.get(result.method, _OWN)
    _, checked, wrong = checked_runs(result)
    if len(checked) and alone:
        in_full += (
            f" The surrogate predicted {counted(len(checked), 'run')} before it saw them, and had "
            f"{wrong.sum() or 'none'} of them on the wrong side of the limit state."
        )
    return Basis(brief, in_full)


def _how_it_was_run(record: Record) -> Table:
    options = ", ".join(f"{name}={text}" for name, text in record.inputs.options.items())
    rows = [
        ("method", f"{record.method}, with {options or 'default options'}"),
        ("model runs", record._cost()),
        ("seed", str(record.seed)),
    ]
    first = record[0] if isinstance(record, Sweep) else record
    if earlier := getattr(first, "earlier_runs", None):
        rows.append(("earlier runs", ", ".join(f"{n:,} {what}" for what, n in earlier.items())))
    return Table((), rows)

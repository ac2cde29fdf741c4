"""What stands behind an answer: its causes, its convergence, its surrogate and its failed runs."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from .. import plot
from ..arrays import Array
from ..errors import InputError, counted, first_few
from ..plot.influence import response_shares, sensitivities
from ..plot.surrogates import surrogate_check
from ..results.design_result import DesignResult
from ..results.fragility import lognormal_fit
from ..results.lifetime import ABOUT_CURVES, Lifetime, table_of_times
from ..results.record import Record
from ..results.rendering import Table
from ..results.result import Result, design_point_blocks, share_blocks, variable_blocks
from ..results.spread import Spread, index_blocks
from ..results.sweep import Sweep
from .parts import Code, Part, picture

MOST_FIELDS = 4
MOST_TIMES = 30  # rows of a lifetime
LIKELY = 0.3
MOST_VARIABLES_IN_A_SLICE = 5  # with more, points projected on it say little about the surrogate
MOST_INVALID_RUNS = 10
MOST_COLUMNS = 6
COLLAPSE = "The problem declares such a run to be a collapse, so pf counts it as a failure."
CRASH = (
    "A crash does not show that the structure fails, nor that it holds. Unless a run close by took "
    "its place, pf counts it against the structure, and only the low end of an interval does not."
)


def service_life(record: Record) -> Iterator[Part]:
    if isinstance(record, Lifetime) and record.interval:
        yield picture("beta over the life, with 95 % intervals.", plot.lifetime, record)
        yield table_of_times(record, MOST_TIMES)
        yield ABOUT_CURVES


def fragility(record: Record) -> Iterator[Part]:
    """A sweep is taken for one over an intensity if its pf rises to where failure is likely."""
    if isinstance(record, Sweep) and np.max(record.pf) > LIKELY:
        with contextlib.suppress(InputError):
            curve, caution = lognormal_fit(*record.fragility())
            yield picture(f"The fragility curve over {record.over}.", plot.fragility, record)
            yield (
                f"The lognormal curve has a median of {curve.median:.3g} and a dispersion of "
                f"{curve.dispersion:.2g}. {caution}"
            )


def causes(record: Record) -> Iterator[Part]:
    if isinstance(record, DesignResult):
        if record.active:
            yield f"The design is held back by {first_few(record.active, most=40)}."
    elif isinstance(record, Sweep):
        if len(record.inputs.scattered) > 1:
            yield picture(_importance_caption(record), plot.importance, record)
        if not record.over and sum(result.mpp is not None for result in record) > 2:
            yield picture("The path of the design point, in u-space.", plot.mpp_path, record)
    elif isinstance(record, Result):
        yield from _causes_at_one_level(record)


def _causes_at_one_level(result: Result) -> Iterator[Part]:
    if len(result.inputs.scattered) > 1:
        if result.importance:
            yield picture(_importance_caption([result]), plot.importance, result)
            if len(result.design_points) > 1:
                caption = "The means that beta is most sensitive to, over all ways of failing."
                yield picture(caption, sensitivities, result)
        else:
            yield picture("The means that beta is most sensitive to.", sensitivities, result)
    joined = result.verified if result.verified and result.verified.shares else result
    if len(joined.shares or ()) > 1:
        yield picture("Each response's share of the failures.", response_shares, joined)
    for name in list(result.inputs.field_points)[:MOST_FIELDS]:
        yield picture(f"The most likely shape of {name} at failure.", plot.field, result, name)
    yield from variable_blocks(result, with_alpha=True)
    yield from design_point_blocks(result)
    yield from share_blocks(joined)


def variance(record: Record) -> Iterator[Part]:
    if isinstance(record, Spread):
        yield picture(f"Sobol's indices of {record.response}.", plot.sobol, record)
        yield from index_blocks(record)


def worth_measuring(record: Record) -> Iterator[Part]:
    """The report knows no costs, so it takes those at which the choice is hardest."""
    result = (record.verified or record) if isinstance(record, Result) else None
    if result and result.converged and len(result.rare_scores or ()) > 1 and 0 < result.pf < 1:
        caption = (
            "The expected saving from learning one variable exactly, as a share of the cost of a "
            "repair, if that equals the risk. value_of_information takes your own costs."
        )
        yield picture(caption, plot.value_of_information, result, 1, 1 / result.pf)


def _importance_caption(results: Sequence[Result]) -> str:
    if any(len(result.design_points) > 1 for result in results):
        return "Each variable's importance, over a series system's design points or at the nearest."
    return "Each variable's importance."


def progress(record: Record) -> Iterator[Part]:
    if isinstance(record, DesignResult):
        if len(record.history) > 1:
            yield picture("The objective and the nearest constraints.", plot.design_history, record)
            if len(record.bounds) == 2:
                yield picture("The designs that were tried.", plot.design_path, record)
    elif isinstance(record, Sweep):
        if sum(result.converged and result.n_evals != record.n_evals for result in record) > 2:
            yield picture("The runs spent on each part of the sweep.", plot.evaluations, record)
    elif isinstance(record, Result):
        if record.verified and _has_several_estimates(record.verified):
            caption = f"The verifying estimate. The reference is the pf by {record.method}."
            yield picture(caption, plot.convergence, record.verified, reference=record.pf)
        elif _has_several_estimates(record):
            yield picture("pf and its interval, as runs were spent.", plot.convergence, record)
        elif len(record.history.estimates) and record.pf > 0:
            spent = int(record.history.estimates[-1, 0])
            yield f"The method made one estimate, after {counted(spent, 'run')}."


def _has_several_estimates(result: Result) -> bool:
    estimates = result.history.estimates
    return len(estimates) > 1 and len(np.unique(estimates[estimates[:, 1] > 0, 0])) > 1


def surrogate(record: Record) -> Iterator[Part]:
    if not isinstance(record, Result | Sweep):
        return
    result = record[-1] if isinstance(record, Sweep) else record
    result = result.verified or result
    which = " These are for the last result of the sweep." if isinstance(record, Sweep) else ""
    caption = f"Predictions against runs that the surrogate had not seen.{which}"
    yield picture(caption, surrogate_check, result)
    if "slice_values" in result.history.details:
        if len(result.inputs.random) <= MOST_VARIABLES_IN_A_SLICE:
            caption = f"The surrogate's limit state and the runs, in u-space.{which}"
            yield picture(caption, plot.surrogate, result)
        if "checked_true" not in result.history.details:
            yield "No separate runs checked this surrogate."


def invalid_runs(record: Record) -> Iterator[Part]:
    if isinstance(record, Result) and record.verified and not record.n_invalid:
        record = record.verified
    if not record.n_invalid:
        return
    yield f"{record.n_invalid:,} of {counted(record.n_evals, 'run')} crashed, or gave no number."
    yield COLLAPSE if record.inputs.on_error == "failure" else CRASH
    if record.first_error:
        yield "The first error:"
        yield Code(record.first_error)
    x, crashed = _runs_kept(record)
    if crashed.any():
        # The inputs in which the crashed runs stand furthest from the rest hint at the cause
        spread = x.std(axis=0)
        varied = np.flatnonzero(np.ptp(x, axis=0) > 0) if len(x) > 1 else np.arange(x.shape[1])
        offset = np.abs(x[crashed].mean(axis=0) - x.mean(axis=0)) / np.where(spread > 0, spread, 1)
        columns = varied[np.argsort(-offset[varied], kind="stable")[:MOST_COLUMNS]]
        rows = np.flatnonzero(crashed)[:MOST_INVALID_RUNS]
        names = [*record.inputs.columns, getattr(record, "time", "")]  # which may be undeclared
        yield f"The inputs of {len(rows)} of them, with those that set them apart first:"
        yield Table([names[k] for k in columns], x[np.ix_(rows, columns)].tolist())


def _runs_kept(record: Record) -> tuple[Array, Array]:
    """The rows of x in the history, and which of them crashed."""
    parts = list(record) if isinstance(record, Sweep) else [record]
    histories = [
        part.history for part in parts if isinstance(part, Result | DesignResult | Lifetime)
    ]
    distinct = {id(history.x): history for history in histories if len(history.x)}.values()
    if not distinct:
        return np.empty((0, 0)), np.zeros(0, bool)
    crashed = [np.isnan(history.g).any(axis=1) for history in distinct]
    return np.vstack([history.x for history in distinct]), np.concatenate(crashed)

"""The opening of a report: each answer, its interval, and how it was checked."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import special

from .. import plot
from ..errors import counted
from ..results.calibration import Calibration
from ..results.design_result import DesignResult, optimum_blocks
from ..results.lifetime import Lifetime
from ..results.record import Record
from ..results.rendering import Table, TableCell, format_cell, format_interval, format_probability
from ..results.result import Result, verdict_of
from ..results.spread import Spread
from ..results.sweep import ABOUT_INTERVALS, Sweep, has_intervals, table_of_results
from .checking import UNCHECKED, basis_of, how_it_was_checked
from .parts import Caution, Headline, Part, picture

MOST_SWEEP_ROWS = 60  # about a page
MOST_DESIGN_ROWS = 120
MOST_WARNINGS = 10


def overview(results: Sequence[tuple[str, Record]]) -> Table:
    """A row for each of several results."""
    rows: list[list[TableCell]] = []
    for stem, record in results:
        head = headline(record)
        figures = "\n".join(f"{label}: {text}" for label, text in head.figures.items())
        rows.append([stem, figures, head.status, head.checked, record.n_evals])
    return Table(["result", "answer", "status", "checked", "runs"], rows)


def answer(record: Record) -> Iterator[Part]:
    yield headline(record)
    warnings = list(dict.fromkeys(record.warnings))
    yield from map(Caution, warnings[:MOST_WARNINGS])
    if left := warnings[MOST_WARNINGS:]:
        yield Caution(f"The saved result has {counted(len(left), 'further warning')}.")
    if isinstance(record, Result) and record.posterior:
        yield from record.posterior._blocks()
        yield picture("The posterior of pf.", plot.posterior, record)
    elif isinstance(record, Sweep):
        yield from _sweep(record)
    elif isinstance(record, DesignResult):
        yield from _design(record)
    elif isinstance(record, Calibration):
        yield from record._tables()
        yield picture("Each case's beta, before (dotted) and after.", plot.calibration, record)
    elif isinstance(record, Spread):
        yield picture(f"The distribution of {record.response}.", plot.spread, record)
    yield from how_it_was_checked(record)


def headline(record: Record) -> Headline:
    if isinstance(record, DesignResult):
        figures = _design_figures(record)
    elif isinstance(record, Sweep):
        figures = _sweep_figures(record)
    elif isinstance(record, Lifetime):
        figures = _life_figures(record)
    elif isinstance(record, Calibration):
        figures = {name: f"{factor:.3f}" for name, factor in record.factors.items()}
        figures |= {"beta": _span(record.beta, _beta), "its target": f"{record.target:g}"}
    elif isinstance(record, Spread):
        figures = {f"{label} of {record.response}": f"{v:.4g}" for label, v in record._figures()}
    else:
        assert isinstance(record, Result)
        figures = _figures(record)
    status = record._status().lower()
    if isinstance(record, DesignResult) and (record.missed or record.infeasible):
        status = "misses a target" if record.missed else "infeasible"
    elif record.converged and record.warnings:
        status += f", with {counted(len(record.warnings), 'warning')}"
    checked = basis_of(record).brief
    tone = "doubtful" if status != "converged" else "plain" if checked == UNCHECKED else "sound"
    return Headline(figures, status, checked, tone)


def _figures(result: Result) -> dict[str, str]:
    pf = "pf" if result.posterior is None else "pf, posterior mean"
    figures = {pf: format_probability(result.pf), "beta": _beta(result.beta)}
    if result.formulation == "pma" or result.level != 0:
        level = {"level": _number(result.level)}
        figures = level | figures if result.formulation == "pma" else figures | level
    if math.isnan(result.pf + result.level):
        figures = {"level" if result.formulation == "pma" else "pf": "no answer"}
    figures = _with_interval(figures, result)
    if result.confidence is not None:
        label = f"reliability, with {100 * result.confidence:g} % confidence"
        figures[label] = f"at least {format_probability(result.reliability)}"
    if true := result.verified:
        label, text = next(iter(_figures(true).items()))
        figures = _with_interval({f"verified {label}": text}, true) | {
            f"{label} by {result.method}": text for label, text in figures.items()
        }
    if result.required_beta is not None:
        figures[f"required beta of {result.required_beta:g}"] = verdict_of(result)
    return figures


def _with_interval(figures: dict[str, str], result: Result) -> dict[str, str]:
    """The figures, with the result's interval after the first of them."""
    if result.level_interval:
        ends = format_interval(result.level_interval, _number)
    elif result.interval:
        ends = format_interval(result.interval)
    else:
        return figures
    first, *rest = figures.items()
    return dict([first, ("95 % interval", ends), *rest])


def _sweep_figures(sweep: Sweep) -> dict[str, str]:
    across = sweep.levels if sweep.values is None else sweep.values
    figures = {
        f"{counted(len(sweep), 'value')} of {sweep.over or 'the level'}": _span(across, _number),
        "pf": _span(sweep.pf, format_probability),
        "beta": _span(sweep.beta, _beta),
    }
    if sweep.over and sweep[0].formulation == "pma":
        figures["level"] = _span(sweep.levels, _number)
    if true := [result.verified.pf for result in sweep if result.verified]:
        figures["verified pf"] = _span(true, format_probability)
    return figures


def _life_figures(life: Lifetime) -> dict[str, str]:
    if life.interval is None:
        return {"pf": "no answer"}
    return {
        f"pf, {life._period()}": format_probability(life.pf),
        "95 % interval": format_interval(life.interval),
        "beta": _beta(life.beta),
        **life._verdicts(),
    }


def _design_figures(result: DesignResult) -> dict[str, str]:
    if not result.converged:
        return {"objective": "no optimum"}
    figures = {"objective": _number(result.objective)}
    if not result.beta:
        return figures
    spare = {name: result.beta[name] - special.ndtri(p) for name, p in result.target.items()}
    nearest = spare or result.beta
    name = "system" if "system" in result.beta else min(nearest, key=nearest.__getitem__)
    figures[f"beta of {name}" + ("" if result.verified else ", not checked")] = _beta(
        result.beta[name]
    )
    if name in result.target:
        figures["its target"] = _beta(special.ndtri(result.target[name]))
    if result.verified and name in result.verified:
        ends = special.ndtri(result.verified[name].interval)
        figures["verified, 95 % interval"] = format_interval(ends, _beta)
    return figures


def _sweep(sweep: Sweep) -> Iterator[Part]:
    if np.isfinite(sweep.beta + sweep.levels).sum() > 1:
        if sweep.over:
            yield picture(f"The answer at each {sweep.over}.", plot.beta, sweep)
        else:
            yield picture("The distribution of g.", plot.cdf, sweep)
    table = table_of_results(sweep)
    shown = np.unique(np.linspace(0, len(sweep) - 1, MOST_SWEEP_ROWS).round()).astype(int)
    yield Table(table.header, [table.rows[k] for k in shown])
    if has_intervals(sweep):
        yield ABOUT_INTERVALS
    if len(shown) < len(sweep):
        yield f"These are {len(shown)} of {len(sweep):,} rows, evenly spaced. The CSV file has all."


def _design(result: DesignResult) -> Iterator[Part]:
    """The design and its responses. The cost, the steps and the message come with the check."""
    for block in optimum_blocks(result):
        if isinstance(block, str):
            yield block
        else:
            yield Table(block.header, block.rows[:MOST_DESIGN_ROWS])
            if left := block.rows[MOST_DESIGN_ROWS:]:
                yield f"The CSV file has {counted(len(left), 'further row')}."


def _span(values: Iterable[float], written: Callable[[float], str]) -> str:
    known = [value for value in values if not math.isnan(value)]
    ends = dict.fromkeys(map(written, (min(known), max(known)))) if known else ["no answer"]
    return " to ".join(ends)


def _beta(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3f}"


def _number(value: float) -> str:
    return format_cell(float(value))

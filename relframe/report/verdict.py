"""The first thing that a report says: the reference period, the required beta and the verdict."""

from collections.abc import Iterable, Iterator, Sequence

from scipy import special

from ..results.design_result import DesignResult
from ..results.lifetime import Lifetime
from ..results.record import Record
from ..results.requirement import all_met
from ..results.result import Result
from ..results.sweep import Sweep
from .parts import Headline

UNDECIDED = (
    "A verdict needs a converged answer that was checked on the model, and whose whole interval "
    "lies on one side of the requirement."
)
OF_A_DESIGN = "A design meets a target unless its check is over three standard errors short. "


def verdict(records: Sequence[Record], is_cut_short: bool) -> Headline:
    """It is "met" only if every requirement is, and the driver came to its end."""
    asked = [each for record in records for each in _requirements(record)]
    verdicts = [is_met for _, is_met in asked]
    figures = {
        "reference period": _listed(map(_period, records)),
        "required beta": _listed(beta for beta, _ in asked) or "not stated",
    }
    if not asked:
        return Headline(figures, "none", "", "plain")
    count = f"{verdicts.count(True):,} of the {len(asked):,} requirements are shown to be met. "
    count *= len(asked) > 1
    if any(isinstance(record, DesignResult) and record.verified for record in records):
        count += OF_A_DESIGN
    if (is_met := all_met(verdicts)) is False:
        return Headline(figures, "NOT MET", count, "doubtful")
    if is_met is None or is_cut_short:
        return Headline(figures, "undecided", count + UNDECIDED * (is_met is None), "doubtful")
    return Headline(figures, "met", count, "sound")


def _listed(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    return "; ".join(distinct[:4] + ["..."] * (len(distinct) > 4))


def _period(record: Record) -> str:
    if isinstance(record, Lifetime):
        return record._period()
    if period := getattr(record, "period", None):
        return f"{record.inputs.options.get('time', 'year')} 0 to {period:g}"
    return record.inputs.reference_period or "not stated"


def _requirements(record: Record) -> Iterator[tuple[str, bool | None]]:
    if isinstance(record, Sweep):
        for result in record:
            yield from _requirements(result)
    elif isinstance(record, DesignResult):
        is_met = True if record.converged and record.verified else None
        for target in dict.fromkeys(record.target.values()):
            yield (
                f"{special.ndtri(target):.3g}",
                not (record.missed or record.infeasible) and is_met,
            )
    elif isinstance(record, Result) and record.required_beta is not None:
        yield f"{record.required_beta:g}", record.meets_requirement
    elif isinstance(record, Lifetime):
        if record.required_beta is not None:
            yield f"{record.required_beta:g}", record.verdicts["cumulative"]
        if record.required_annual_beta is not None:
            asked = f"{record.required_annual_beta:g} {record._each_step()}"
            yield asked, record.verdicts["annual"]

"""The earlier runs of one analysis, from their source to rows that a method can learn from."""

import contextlib
import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, ModelError, first_few, unknown_name
from ...files import FilePath
from ...model.layout import SINGLE_RESPONSE
from ...model.problem import Problem
from ..fingerprint.digest import fingerprint
from ..limit_state import LimitState
from ..offline.model import OfflineModel
from .screening import Screening, disagreeing, standing_out
from .sources import RunTable, checked_columns, read_runs

MOST_MARKS = 4  # different values that stand out, each of which costs a run to check
# Why rows are left out: the key in the result's counts, and the words in its message
REASONS = {
    "failed": "failed or without a response",
    "marked": "with a value that stands out, and that the model does not give",
    "incomplete": "without a value for every variable",
    "duplicate": "as duplicates",
    "conflicting": "with different responses at the same point",
    "outside": "outside the range of the variables",
    "other_constants": "with other values of the constants",
    "summary": "as summaries of the others",
}


def earlier_runs(g: "LimitState") -> tuple[Array, Array]:
    """The usable rows of `runs=`: u, and what `g.components(u)` would give. Empty without it.

    The first call repeats a few of them on the model, and refuses the table if they differ.
    """
    earlier = g.evaluator.earlier
    u, responses = (np.empty((0, g.dim)), None) if earlier is None else earlier.usable(g)
    if responses is None:
        return u, np.empty((0, len(g.component_names) or 1))
    return u, g.components_of(responses)


class EarlierRuns:
    """What `runs=` gave.

    Attributes
    ----------
    note, cautions, counts
        What became of the rows, once a method has asked for them.
    """

    def __init__(
        self, source: Any, problem: Problem, journal: FilePath | None = None, columns: Any = None
    ) -> None:
        model = problem.limit_state
        self._is_own_journal = _is_same_file(source, journal)
        if isinstance(model, OfflineModel) and (
            self._is_own_journal or _is_same_file(source, model.path)
        ):
            raise InputError(
                "runs= cannot be an OfflineModel's own table or journal: as that grows, the "
                "analysis would start afresh each time. Give runs= a copy of it."
            )
        self._taken = set(problem.arguments)
        varying = {problem.transform.names[k] for k in problem.transform.columns}
        required = [name for name in problem.arguments if name in varying]
        renamed = checked_columns(columns)
        if self._is_own_journal and renamed:
            raise InputError("The analysis's own journal has the problem's names. Drop columns=.")
        if self._is_own_journal and not (os.path.isfile(source) and os.path.getsize(source)):
            source = dict.fromkeys(required, ())  # this analysis is about to begin it
        self._renamed = list(renamed)
        if isinstance(model, OfflineModel):  # any other model's responses show at its first run
            self._check_renamed(problem, model.responses)
        self._table = read_runs(source, required, problem.layout, renamed)
        everything = set(range(len(self._table.headings)))
        candidates = everything - set(self._table.known_responses(required))
        inputs = self._table.with_only(candidates).find(required, problem.transform.names)
        numbers = self._table.numbers(list(inputs.values()))
        self._inputs = dict(zip(inputs, numbers.T, strict=True))
        self._others = sorted(everything - set(inputs.values()))
        if len(self._table) and not self._others and not self._is_own_journal:
            raise InputError(
                f"Cannot use {self._table.title}: it has no column of responses. Name a single "
                "one g, and several as the model does."
            )
        self._responses: Array | None = None
        self._screened: Screening | None = None
        self._extra = self._others
        self._repeated = 0
        self._marked = np.zeros(len(self._table), bool)
        self.note = ""
        self.cautions = ["runs= had no effect: this analysis did not come to use earlier runs."]
        self.counts: dict[str, int] = {}

    def _check_renamed(self, problem: Problem, responses: Sequence[str]) -> None:
        names = [*problem.transform.names, *responses]
        known = dict.fromkeys([*(name.partition("[")[0] for name in names), *names])
        for name in self._renamed:
            if name not in known:
                raise InputError(
                    f"In columns=: {unknown_name('variable or response', name, known)}"
                )

    def usable(self, g: "LimitState") -> tuple[Array, Array | None]:
        """u, and a column for every response of the model; None if no row is of use."""
        rows = Screening(g.transform, self._inputs, self._taken, len(self._table))
        if self._responses is not None:
            self._screen_responses(g, rows, self._responses)
        elif not self._others:
            rows.reasons[rows.kept] = "failed"
        elif len(rows.kept):
            self._responses = self._checked_responses(g, rows)
            self._fix_unstated_constants(g, rows)
        kept = rows.kept
        if self._screened is not None:
            rows.include(self._screened)
        self._screened = rows
        self.counts = _counts(self._table, rows, self._repeated)
        if self.counts["given"] or not self._is_own_journal:
            self.note = _note(self._table, rows, self._repeated, self._extra)
        self.cautions = [] if self._is_own_journal else _cautions(self._table, rows)
        if self._responses is None or not len(kept):
            return rows.u[:0], None
        return rows.u[kept], self._responses[kept]

    def unchecked(self, g: "LimitState") -> tuple[Array, Array, tuple[str, ...]]:
        """u, the responses and their names, on the table's word alone: the model is not run."""
        rows = Screening(g.transform, self._inputs, self._taken, len(self._table))
        columns = {}
        for k in self._others:
            with contextlib.suppress(InputError):  # a fault matters only in a column that is used
                if (
                    self._table.headings[k]
                    and np.isfinite(column := self._table.numbers([k])).any()
                ):
                    columns[self._table.headings[k]] = column
        values = np.hstack([np.empty((len(self._table), 0)), *columns.values()])
        self.counts, self.cautions = _counts(self._table, rows, 0), _cautions(self._table, rows)
        self.note = f"{_note(self._table, rows, 0, ())} None was repeated to check them."
        return rows.u[rows.kept], values[rows.kept], tuple(columns)

    def _fix_unstated_constants(self, g: "LimitState", rows: Screening) -> None:
        """The repeats vouch for the present values alone, and a sweep may go on to others."""
        for k in np.setdiff1d(np.arange(len(g.transform.names)), g.transform.columns):
            name = g.transform.names[k]
            if name not in self._inputs:
                self._inputs[name] = np.broadcast_to(rows.x[0, k], len(self._table))
            elif np.isnan(self._inputs[name][0]):
                self._inputs[name][0] = rows.x[0, k]

    def _possible_responses(self) -> Array:
        """The columns that may be responses, which only the model knows."""
        headings = self._table.headings
        single = [k for k in self._others if headings[k].partition("[")[0] == SINGLE_RESPONSE]
        if single:
            return self._table.numbers(single)
        columns = [np.empty((len(self._table), 0))]
        for column in self._others:
            with contextlib.suppress(InputError):  # a fault matters only in a column that is used
                columns.append(self._table.numbers([column]))
        return np.hstack(columns)

    def _checked_responses(self, g: "LimitState", rows: Screening) -> Array:
        """Repeat the most central run, and then the one that is nearest to the limit state.

        One is enough for a journal that this very model wrote.
        """
        possible = self._possible_responses()
        filled = (~np.isnan(possible[rows.kept])).sum(axis=1)
        whole = rows.kept[filled >= max(np.median(filled), min(filled.max(), 1))]
        plain = whole[~standing_out(possible[whole]).any(axis=1)]
        whole = plain if len(plain) else whole
        central = whole[np.argmin(np.square(rows.u[whole]).sum(axis=1))]
        fresh = self._repeat(g, rows, central)
        values = self._read_responses(g)
        self._screen_responses(g, rows, values)
        self._compare(g, rows, central, fresh, values)
        if len(rows.kept) < 2 or self._is_of_this_model(g):
            return values
        self._leave_out_marks(g, rows, values)
        if len(others := rows.kept[rows.kept != central]):
            edge = others[np.argmin(np.abs(g.join(g.components_of(values[others]))))]
            self._compare(g, rows, edge, self._repeat(g, rows, edge), values)
        return values

    def _leave_out_marks(self, g: "LimitState", rows: Screening, values: Array) -> None:
        """Repeat a run of each value that stands out, until the model bears one out."""
        for _ in range(MOST_MARKS):
            kept, components = rows.kept, g.components_of(values)
            sizes = np.where(standing_out(components[kept]), np.abs(components[kept]), -1)
            if sizes.max() < 0:
                return
            place, column = np.unravel_index(sizes.argmax(), sizes.shape)
            row, stated = kept[place], components[kept[place], column]
            self._repeated += 1
            with contextlib.suppress(ModelError):
                fresh = g.components_of(g.evaluator(rows.x[[row]], rows.u[[row]]))[0, column]
                usual = np.median(components[kept, column])
                if fresh == stated or abs(fresh - stated) < 0.1 * abs(usual - stated) < np.inf:
                    return
            self._marked |= components[:, column] == stated
            rows.leave_out("marked", self._marked)

    def _is_of_this_model(self, g: "LimitState") -> bool:
        stated = self._table.fingerprint
        return bool(stated) and stated == fingerprint(g.evaluator.problem.limit_state)

    def _repeat(self, g: "LimitState", rows: Screening, row: int) -> Array:
        fresh = g.evaluator(rows.x[[row]], rows.u[[row]])[0]
        self._repeated += 1
        if np.isnan(fresh).all():
            raise InputError(
                f"The model gives no value at row {self._table.row_numbers[row]} of "
                f"{self._table.title}, which was repeated to check the table. Mend the model, or "
                "take that row out."
            )
        return fresh

    def _read_responses(self, g: "LimitState") -> Array:
        names = g.evaluator.responses
        self._check_renamed(g.evaluator.problem, names)
        table = self._table.with_only(self._others)
        columns = table.find(g.component_names, names)
        self._extra = sorted(set(self._others) - set(columns.values()))
        return table.numbers([columns.get(name) for name in names])

    def _screen_responses(self, g: "LimitState", rows: Screening, values: Array) -> None:
        components = g.components_of(values)
        rows.leave_out("failed", np.isnan(components).any(axis=1))
        rows.leave_out("marked", self._marked)
        rows.leave_out_repeats(components, g.active)

    def _compare(
        self, g: "LimitState", rows: Screening, row: int, fresh: Array, values: Array
    ) -> None:
        if rows.reasons[row] == "conflicting":
            return
        among = np.union1d(rows.kept, [row])
        x = rows.x[among][:, rows.used]
        place = int(np.searchsorted(among, row))
        wrong = disagreeing(fresh, place, values[among], x, rows.spreads[rows.used])
        if len(wrong):
            k = wrong[0]
            raise InputError(
                f"The model disagrees with {self._table.title}: row {self._table.row_numbers[row]} "
                f"has {g.evaluator.responses[k]} = {values[row, k]:.7g}, but a repeat of that run "
                f"gives {fresh[k]:.7g}. Are they of the same model, with the same constants and "
                "units? If not, leave out runs=."
            )


def _is_same_file(one: Any, other: Any) -> bool:
    paths = isinstance(one, str | os.PathLike) and isinstance(other, str | os.PathLike)
    return paths and os.path.realpath(one) == os.path.realpath(other)


def _counts(table: RunTable, rows: Screening, repeated: int) -> dict[str, int]:
    found = Counter(rows.reasons.tolist()) + Counter(summary=table.n_summaries)
    totals = {"given": found.total(), "used": found[""], "repeated": repeated}
    return totals | {reason: found[reason] for reason in REASONS}


def _note(table: RunTable, rows: Screening, repeated: int, extra_columns: Sequence[int]) -> str:
    found = _counts(table, rows, repeated)
    text = f"Used {found['used']:,} of the {found['given']:,} earlier runs in {table.title}"
    text += f", after repeating {repeated}." if repeated else "."
    left_out = [
        f"{found[reason]:,} {words}{_examples(table, rows, reason)}"
        for reason, words in REASONS.items()
        if found[reason]
    ]
    if left_out:
        text += f" Left out: {'; '.join(left_out)}."
    extra = [table.headings[k] for k in extra_columns if table.headings[k]]
    if extra and found["used"]:
        text += f" Columns passed over: {first_few(extra)}."
    return text


def _cautions(table: RunTable, rows: Screening) -> list[str]:
    found = []
    if not len(rows.kept):
        found.append(f"None of the earlier runs in {table.title} could be used.")
    if examples := _examples(table, rows, "conflicting"):
        found.append(
            f"The earlier runs in {table.title} give different responses at the same point"
            f"{examples}. Are they of two models, or does a column vary that is no variable?"
        )
    return found


def _examples(table: RunTable, rows: Screening, reason: str) -> str:
    if reason == "other_constants":
        return f" ({first_few(rows.other_constants)})"
    numbers = table.row_numbers[rows.reasons == reason].tolist()
    return f" (row{'s' * (len(numbers) > 1)} {first_few(numbers)})" if numbers else ""

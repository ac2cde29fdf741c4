"""The model that asks for its runs in a table, and stops the driver until they are there."""

import functools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import InputError, RunsPending, first_few
from ...files import FilePath, write_atomically
from ...model.layout import SINGLE_RESPONSE, Layout, element
from ...model.problem import Problem
from ...model.tables.cells import MOST_BYTES
from ...model.tables.reader import contents
from ..rounding import spreads
from .worklist import ID, Worklist, key_of

SEED = 1  # for a driver that gives none, since each run of it must ask for the same points
MOST_CELLS = 700_000  # which keeps the file small enough to be read back
ATTEMPTS = 5  # at adding rows to a file that someone else is saving at that very moment


class OfflineModel:
    """A model that is run elsewhere: on a licensed machine, in a queue, in a laboratory.

    The points that an analysis needs are appended to a table, each with an `id` and empty cells
    for its responses, and `RunsPending` is raised. Fill in the cells, or write "failed" in them,
    and run the driver again: it goes through the same steps, and on to the next points.

    Parameters
    ----------
    path
        A CSV or xlsx file, which is made if it does not exist. A relative path starts from the
        current directory.
    responses
        The names of the columns to fill in. A dict gives the length of each array, or None for a
        number: `{"stress": 3}` stands for `stress[0]` to `stress[2]`.
    decimal
        "," writes a new CSV file with decimal commas and semicolons, for a spreadsheet that expects
        them. A file that exists is continued in the way that it was last saved.
    """

    @checks.known_keywords
    def __init__(
        self,
        path: FilePath,
        responses: Iterable[str] | Mapping[str, int | None] = (SINGLE_RESPONSE,),
        *,
        decimal: Literal[".", ","] = ".",
    ) -> None:
        if not isinstance(path, str | os.PathLike) or os.path.isdir(path or "."):
            raise InputError(f"OfflineModel needs the path of a CSV or xlsx file, not {path!r}.")
        self.path = Path(path).absolute()
        if self.path.suffix.lower() in (".xls", ".ods"):
            raise InputError(f"OfflineModel cannot write {self.path.suffix}. Use .csv or .xlsx.")
        self.responses = _response_names(responses)
        self.decimal = checks.choice("decimal mark", decimal, ".,")
        self._latest: Worklist | None = None

    def __call__(self, /, **variables: Any) -> Any:
        """One run, for a function of the user's own that wraps this model."""
        lengths = {name: np.size(value) for name, value in variables.items() if np.ndim(value)}
        point = Layout(lengths).spread(variables, "OfflineModel")
        row = checks.vector("The variables", list(point.values()))
        (output,) = self._outputs(tuple(point), row[None], lambda: 0.05 * np.abs(row))
        return output[SINGLE_RESPONSE] if self.responses == (SINGLE_RESPONSE,) else output

    def run_batch(self, problem: Problem, rows: Array) -> list[dict[str, float]]:
        """The responses at each row, with NaN for a run that is marked as failed."""
        column = {name: k for k, name in enumerate(problem.transform.names)}
        taken = [column[name] for name in problem.arguments]
        return self._outputs(problem.arguments, rows, lambda: spreads(problem.transform)[taken])

    def kept_seed(self, given: int | None) -> int:
        return SEED if given is None else given

    def fingerprint_parts(self) -> tuple[Any, ...]:
        return "OfflineModel", self.responses

    def _outputs(
        self, names: tuple[str, ...], rows: Array, get_spreads: Callable[[], Array]
    ) -> list[dict[str, float]]:
        _check_distinct([ID, *names, *self.responses])
        keys = [key_of(names, row) for row in rows]
        points = dict(zip(keys, rows, strict=True))
        get_spreads = functools.cache(get_spreads)
        for _ in range(ATTEMPTS):
            worklist = self.worklist(names)
            new = {key: row for key, row in points.items() if key not in worklist}
            found = {
                key: worklist.responses(key, row, get_spreads)
                for key, row in points.items()
                if key in worklist
            }
            waiting = [worklist.id_of(key) for key, values in found.items() if values is None]
            if not new and not waiting:
                return [found[key] or {} for key in keys]
            added = worklist.ids_for(list(new))
            if not new or self._add(worklist, added, list(new.values())):
                message = self._request(added, waiting, worklist.strays)
                raise RunsPending(message, self.path, [*waiting, *added])
        raise OSError(f"Cannot add rows to {self.path}, since another program keeps changing it.")

    def worklist(self, names: tuple[str, ...]) -> Worklist:
        data = _read_file(self.path)
        latest = self._latest
        if latest is None or (latest.data, latest.names) != (data, names):
            latest = self._latest = Worklist(self.path, data, names, self.responses, self.decimal)
        return latest

    def _add(self, worklist: Worklist, ids: Sequence[str], points: Sequence[Array]) -> bool:
        """Whether the rows were added, which they are not if the file has changed meanwhile."""
        if worklist.cells_with(len(points)) > MOST_CELLS:
            raise InputError(
                f"{len(points):,} more runs would take {self.path} past {MOST_CELLS:,} cells, "
                'which is the limit. Use a method that needs few runs, such as "auto".'
            )
        return _replace_file(self.path, worklist.data, worklist.extended(ids, points))

    def _request(self, added: Sequence[str], waiting: Sequence[str], strays: Sequence[int]) -> str:
        ids = [*waiting, *added]
        text = (
            f"{len(ids):,} run{' is' if len(ids) == 1 else 's are'} pending in {self.path} "
            f"({len(added):,} new): {first_few(ids)}. Fill in {first_few(self.responses)} for "
            'each, or write "failed", then save the table and run the driver again.'
        )
        if added and strays:
            text += f" Rows without an id of ours do not count: {first_few(strays)}."
        workbook = self.path.with_suffix(".xlsx")
        if waiting and workbook != self.path and workbook.is_file():
            text += f" If your results are in {workbook.name}, give OfflineModel that file."
        return text

    def __repr__(self) -> str:
        return f"OfflineModel({self.path.name!r}, responses=[{first_few(self.responses)}])"


def _response_names(given: Any) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        names = []
        for name, length in given.items():
            if length is None:
                names.append(name)
            else:
                count = checks.count(f"The length of {name!r}", length)
                names += [element(name, i) for i in range(count)]
    else:
        names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f'responses must be a list of names such as ["g"], not {given!r}.')
    _check_distinct([ID, *names])
    return tuple(names)


def _check_distinct(columns: Sequence[str]) -> None:
    name, count = Counter(columns).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"An OfflineModel's table would have {count} columns named {name!r}. It has one for "
            f"the {ID}, each variable and each response, so give these different names."
        )


def _read_file(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        return contents(path) if path.exists() else None
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error.__cause__


def _replace_file(path: Path, old: bytes | None, new: bytes) -> bool:
    """Put `new` in place, unless the file no longer holds `old`."""
    if len(new) > MOST_BYTES:
        raise InputError(f"{path} would grow past {MOST_BYTES // 10**6} MB, which is the limit.")
    try:
        return write_atomically(path, new, provided=lambda: _read_file(path) == old)
    except OSError as error:
        raise OSError(
            f"Cannot add rows to {path}: {error.strerror}. Is it open in a spreadsheet, or the "
            "disk full? It has been left as it was: mend that, and run again."
        ) from error

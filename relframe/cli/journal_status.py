"""What `relframe status` tells of a journal."""

import math
import time
from collections import Counter

import numpy as np

from ..evaluation.journal.reader import JournalRuns
from ..results.display.rendering import Block, Table, TableCell

MOST_CAUSES_SHOWN = 5


def summary(runs: JournalRuns) -> list[Block]:
    """How many runs have finished or failed, how long they take, and why they failed."""
    errors = _errors(runs)
    n_failed = sum(map(bool, errors))
    rows: list[list[TableCell]] = [
        ["runs finished", len(errors) - n_failed],
        ["runs failed", n_failed],
    ]
    seconds = runs.seconds[~np.isnan(runs.seconds)]
    if len(seconds):
        least, median, most = map(_duration, np.percentile(seconds, [0, 50, 100]))
        rows.append(["time for a run", f"median {median}, from {least} to {most}"])
        rows.append(["time in the model", _duration(seconds.sum())])
    if len(seconds) < len(errors):
        rows.append(["runs not timed", len(errors) - len(seconds)])
    if not np.isnan(runs.finished).all():
        rows.append(
            ["latest run ended", f"{_duration(time.time() - np.nanmax(runs.finished))} ago"]
        )
    blocks: list[Block] = [Table([], rows)]
    # A solver's error goes on to name the folder of its own run
    causes = Counter(e.splitlines()[0].partition(" Its folder")[0] for e in errors if e)
    if causes:
        commonest = [(count, cause) for cause, count in causes.most_common(MOST_CAUSES_SHOWN)]
        blocks.append(Table(["failed", "cause"], commonest, ends_in_prose=True))
    return blocks


def as_table(runs: JournalRuns) -> Table:
    """A row for each run, with an empty cell for what is not known."""
    numbers = np.column_stack([runs.x, runs.values, runs.seconds])
    rows = [
        [*(None if math.isnan(number) else number for number in row.tolist()), error]
        for row, error in zip(numbers, _errors(runs), strict=True)
    ]
    return Table([*runs.arguments, *runs.responses, "run time (s)", "run error"], rows)


def _errors(runs: JournalRuns) -> list[str]:
    invalid = [not runs.responses or np.isnan(row).any() for row in runs.values]
    return [
        error or ("The model returned NaN." if is_invalid else "")
        for error, is_invalid in zip(runs.errors, invalid, strict=True)
    ]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{max(seconds, 0):.2g} s"

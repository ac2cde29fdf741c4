"""The subcommands and their flags."""

import argparse
import io
import math
import sys
import time
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..evaluation.journal.reader import JournalRuns, is_journal, read_journal
from ..files import write_atomically
from ..results.rendering import Block, Table, TableCell, as_csv, as_text
from ..version import __version__
from . import reference
from .run import BAD_INPUT, FAILED, INTERRUPTED, STATUS_HELP, SUCCESS, USUAL_WAIT, run_driver, say

MOST_CAUSES_SHOWN = 5


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows, it has a code page
        sys.stdout.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        return options.action(options)
    except (InputError, OSError) as error:
        say(error)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        say("Interrupted.")
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="relframe", description="Structural reliability and design under uncertainty."
    )
    parser.add_argument("--version", action="version", version=f"relframe {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    new = commands.add_parser("new", help="write a commented driver that runs as it is")
    new.add_argument("file", type=Path, metavar="FILE")
    new.set_defaults(action=_new)

    methods = commands.add_parser("methods", help="list the methods, optimizers and options")
    methods.set_defaults(action=_methods)

    run = commands.add_parser(
        "run", help="run a driver, and save its results with a report", epilog=STATUS_HELP
    )
    run.add_argument("driver", type=Path, metavar="DRIVER")
    run.add_argument(
        "--out",
        type=Path,
        default=Path("output"),
        metavar="DIR",
        help="where results go (default: output)",
    )
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="run the model in N processes")
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run it on a Dask cluster: an address or a scheduler file",
    )
    run.add_argument(
        "--wait",
        type=float,
        metavar="SECONDS",
        help=f"how long to wait for the scheduler's first worker (default: {USUAL_WAIT:g})",
    )
    run.add_argument(
        "--journal", type=Path, metavar="FILE", help="keep every evaluation, for a restart"
    )
    run.add_argument(
        "--trust-journal",
        action="store_true",
        help="use the journal although the model has changed",
    )
    run.add_argument(
        "--retry-failed", action="store_true", help="make the journal's crashed runs again"
    )
    run.add_argument(
        "--max-time",
        type=float,
        metavar="SECONDS",
        help="end each analysis after this long, with its estimate so far",
    )
    run.set_defaults(action=run_driver)

    status = commands.add_parser("status", help="tell how far the runs in a journal have come")
    status.add_argument("journal", type=Path, metavar="JOURNAL")
    status.add_argument("--csv", type=Path, metavar="FILE", help="write the runs out, a row each")
    status.set_defaults(action=_status)
    return parser


def _new(options: argparse.Namespace) -> int:
    path = options.file
    if path.name == "relframe.py":
        raise InputError("A driver named relframe.py would hide the package. Choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(resources.files("relframe").joinpath("starter.txt").read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists already, and was left as it is.") from None
    print(f"Wrote {path}. Run it with: relframe run {path}")
    return SUCCESS


def _methods(options: argparse.Namespace) -> int:
    print(reference.as_text())
    return SUCCESS


def _status(options: argparse.Namespace) -> int:
    if options.csv is not None and is_journal(options.csv):
        raise InputError(f"{options.csv} is a journal, and was left as it is. Name another file.")
    runs = read_journal(options.journal, with_points=options.csv is not None)
    print(as_text(str(options.journal), summary(runs)))
    if options.csv is not None:
        # With a byte-order mark, a spreadsheet reads it as UTF-8
        write_atomically(options.csv, "\ufeff" + as_csv(as_table(runs)))
        print(f"\nWrote {len(runs.errors):,} runs to {options.csv}.")
    return SUCCESS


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

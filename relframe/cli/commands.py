"""The `relframe` command."""

import argparse
import contextlib
import runpy
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import InputError, ModelError, RunsPending
from ..evaluation.execution import cluster
from ..evaluation.execution.signals import Terminated, ending_tidily
from ..evaluation.journal.reader import is_journal, read_journal
from ..evaluation.lifecycle import SUPERVISOR
from ..files import write_atomically
from ..results.display.rendering import as_csv, as_text
from ..version import __version__
from ..wording import counted
from . import journal_status, reference
from .collector import Collector

SUCCESS, FAILED, BAD_INPUT, NOT_CONVERGED, RUNS_PENDING, INTERRUPTED = 0, 1, 2, 3, 4, 130
USUAL_WAIT = 30.0  # seconds for a cluster to come up
_STATUS_HELP = (
    "Exit status: 0 if every result converged, 3 if one did not or a verified design misses its "
    "target, 4 if an OfflineModel waits for runs, 2 for bad input, 1 if the model or the machine "
    "failed, 130 if interrupted, 143 if terminated."
)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        return options.action(options)
    except (InputError, OSError) as error:
        _say(error)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        _say("Interrupted.")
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
        "run", help="run a driver, and save its results with a report", epilog=_STATUS_HELP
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
        "--max-time",
        type=float,
        metavar="SECONDS",
        help="end each analysis after this long, with its estimate so far",
    )
    run.set_defaults(action=_run)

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
    print(as_text(str(options.journal), journal_status.summary(runs)))
    if options.csv is not None:
        # With the mark, a spreadsheet reads it as UTF-8
        write_atomically(options.csv, "\ufeff" + as_csv(journal_status.as_table(runs)))
        print(f"\nWrote {len(runs.errors):,} runs to {options.csv}.")
    return SUCCESS


def _run(options: argparse.Namespace) -> int:
    if not options.driver.is_file():
        raise InputError(f"There is no driver file {options.driver}.")
    if options.out.exists() and not options.out.is_dir():
        raise InputError(f"--out must be a folder, but {options.out} is a file.")
    if options.workers is not None and options.workers < 1:
        raise InputError(f"--workers must be at least 1, not {options.workers}.")
    if options.max_time is not None:
        checks.positive("--max-time", options.max_time)
    with _cluster(options) as client:
        overrides = {
            "workers": options.workers,
            "executor": client,
            "journal": options.journal and options.journal.absolute(),
            "trust_journal": options.trust_journal,
            "max_time": options.max_time,
        }
        collector = Collector(options.out.absolute(), {k: v for k, v in overrides.items() if v})
        status, error = _execute(options.driver.absolute(), collector)
    if not (error or collector.results):
        status, error = BAD_INPUT, "The driver made no call of analyze, sweep or optimize."
    if error:
        _say(error)
    if collector.results:
        report = collector.write_report(options.driver.name, error)
        for _, result in collector.results:
            if result.unfinished:  # the driver never got to print it
                print(result)
        unconverged = sum(not result.converged for _, result in collector.results)
        verdict = f"{unconverged:,} NOT CONVERGED" if unconverged else "converged"
        saved = counted(len(collector.results), "result")
        print(f"\n{saved}, {verdict}. Report: {options.out / report.name}")
        missed = any(getattr(result, "missed", ()) for _, result in collector.results)
        status = status or NOT_CONVERGED * bool(unconverged or missed)
    return status


def _execute(driver: Path, collector: Collector) -> tuple[int, str]:
    """Run the driver as Python would. Returns a status, and the error that ended it, if any."""
    token, arguments = SUPERVISOR.set(collector), sys.argv
    sys.argv = [str(driver)]
    sys.path.insert(0, str(driver.parent))
    try:
        with ending_tidily(then_die=False):
            runpy.run_path(str(driver), run_name="__main__")
    except Terminated as stop:
        return 128 + stop.number, f"Ended by {signal.Signals(stop.number).name}."
    except KeyboardInterrupt:
        return INTERRUPTED, "Interrupted."
    except RunsPending as pending:
        return RUNS_PENDING, str(pending)
    except SystemExit as stop:
        return (FAILED, f"The driver exited with {stop.code!r}.") if stop.code else (SUCCESS, "")
    except (InputError, ModelError, OSError) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(driver)
        ]
        where = f"{driver.name}, line {lines[-1]}: " if lines else ""
        return BAD_INPUT if isinstance(error, InputError) else FAILED, f"{where}{error}"
    except Exception as error:  # a fault in the driver's own code
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename != str(driver):
            frames = frames.tb_next
        traceback.print_exception(type(error), error, frames)
        return BAD_INPUT, f"The driver failed with {type(error).__name__}: {error}"
    finally:
        SUPERVISOR.reset(token)
        sys.argv = arguments
        sys.path.remove(str(driver.parent))
    return SUCCESS, ""


def _cluster(options: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    if options.scheduler is None:
        if options.wait is not None:
            raise InputError("--wait is the time to wait for a cluster, and needs --scheduler.")
        return contextlib.nullcontext()
    patience = USUAL_WAIT if options.wait is None else checks.positive("--wait", options.wait)
    return cluster.connect(options.scheduler, patience, _say)


def _say(text: object) -> None:
    with contextlib.suppress(OSError):  # the terminal may have been closed
        print(f"relframe: {text}", file=sys.stderr)

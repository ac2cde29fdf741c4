"""The `relframe` command."""

import argparse
import contextlib
import runpy
import sys
import traceback
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from . import checks
from .errors import InputError, ModelError, RunsPending
from .evaluation.lifecycle import SUPERVISOR
from .report import reference
from .report.collector import Collector
from .version import __version__

SUCCESS, FAILED, BAD_INPUT, NOT_CONVERGED, RUNS_PENDING, INTERRUPTED = 0, 1, 2, 3, 4, 130
_STATUS_HELP = (
    "Exit status: 0 if every result converged, 3 if one did not or a verified design misses its "
    "target, 4 if an OfflineModel waits for runs, 2 for bad input, 1 if the model or the machine "
    "failed, 130 if interrupted."
)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        return options.action(options)
    except (InputError, OSError) as error:
        print(f"relframe: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED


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
    return parser


def _new(options: argparse.Namespace) -> int:
    path = options.file
    if path.name == "relframe.py":
        raise InputError("A driver named relframe.py would hide the package. Choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(resources.files(__package__).joinpath("starter.txt").read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists already, and was left as it is.") from None
    print(f"Wrote {path}. Run it with: relframe run {path}")
    return SUCCESS


def _methods(options: argparse.Namespace) -> int:
    print(reference.as_text())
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
    with _cluster(options.scheduler) as client:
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
        print(f"relframe: {error}", file=sys.stderr)
    if collector.results:
        report = collector.write_report(options.driver.name, error)
        unconverged = sum(not result.converged for _, result in collector.results)
        print(
            f"\nResults: {len(collector.results)}, not converged: {unconverged}. "
            f"Report: {options.out / report.name}"
        )
        missed = any(getattr(result, "missed", ()) for _, result in collector.results)
        status = status or NOT_CONVERGED * bool(unconverged or missed)
    return status


def _execute(driver: Path, collector: Collector) -> tuple[int, str]:
    """Run the driver as Python would. Returns a status, and the error that ended it, if any."""
    token, arguments = SUPERVISOR.set(collector), sys.argv
    sys.argv = [str(driver)]
    sys.path.insert(0, str(driver.parent))
    try:
        runpy.run_path(str(driver), run_name="__main__")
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


@contextlib.contextmanager
def _cluster(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install relframe with its [cluster] extra."
        ) from None
    where = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = Client(**where, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the scheduler {scheduler}: {error}") from None
    with client:
        yield client

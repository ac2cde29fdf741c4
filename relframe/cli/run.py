"""`relframe run`: a driver, with its results saved and a report written."""

import argparse
import contextlib
import dataclasses
import itertools
import os
import re
import runpy
import shutil
import signal
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import InputError, ModelError, RunsPending, counted
from ..evaluation.execution import cluster
from ..evaluation.fingerprint.digest import fingerprints
from ..evaluation.lifecycle import SUPERVISOR, RunOptions, Terminated, ending_tidily
from ..files import write_atomically
from ..model.problem import Problem
from ..results.calibration import Calibration
from ..results.lifetime import Lifetime
from ..results.record import Record
from ..results.sweep import Sweep

USUAL_WAIT = 30.0  # seconds for a cluster to come up
REPORT = "report.html"
KINDS: dict[type, str] = {Sweep: "-sweep", Lifetime: "-lifetime", Calibration: "-calibration"}
_RESULT_FILE = re.compile(r"(\d{2,}-[\w-]+)(\.\d+)?\.(json|csv)")
_REPORT_FILE = re.compile(r"report(\.\d+)?\.html")
SUCCESS, FAILED, BAD_INPUT, NOT_CONVERGED, RUNS_PENDING, INTERRUPTED = 0, 1, 2, 3, 4, 130
STATUS_HELP = (
    "Exit status: 0 if every result converged, 3 if one did not or a verified design misses its "
    "target, 4 if an OfflineModel waits for runs, 2 for bad input, 1 if the model crashed or the "
    "machine failed, 130 if interrupted, 143 if terminated."
)


class Collector:
    """Applies the command's options to every analysis, and saves each result as it arrives."""

    def __init__(self, folder: Path, overrides: dict[str, Any]) -> None:
        self.folder = folder
        self.results: list[tuple[str, Record]] = []
        self.has_lost_a_file = False
        self._overrides = overrides
        self._models: list[tuple[str, frozenset[str]]] = []
        self._has_set_aside = False
        folder.mkdir(parents=True, exist_ok=True)

    def adjust(self, problem: Problem, options: RunOptions) -> RunOptions:
        overrides = dict(self._overrides)
        if "workers" in overrides:
            overrides.setdefault("executor", None)
        if not problem.of_solver.has_limit_state:
            overrides.pop("journal", None)
        if "journal" in overrides:  # a journal holds one model, so later models get numbered files
            dear = problem.of_solver
            model = fingerprints(dear.limit_state).whole, frozenset(dear.arguments)
            if model not in self._models:
                self._models.append(model)
            if position := self._models.index(model):
                path = overrides["journal"]
                overrides["journal"] = path.with_stem(f"{path.stem}-{position + 1}")
        return dataclasses.replace(options, **overrides)

    def collect(self, result: Record) -> None:
        self._set_aside_earlier_run()
        method = re.sub(r"[^A-Za-z0-9_]+", "-", result.method.replace("+", "-plus")).strip("-")[:40]
        stem = f"{len(self.results) + 1:02}-{method or 'result'}{KINDS.get(type(result), '')}"
        self.results.append((stem, result))
        if not self._save(f"{stem}.json", result.save):
            print(result)  # the driver may not, and this is all that is left of it
        self._save(f"{stem}.csv", result.to_csv)

    def write_report(self, title: str, error: str) -> str | None:
        from ..report.page import render_report

        page = render_report(title, self.results, error)
        return self._save(REPORT, lambda path: write_atomically(path, page))

    def _save(self, name: str, write: Callable[[Path], object]) -> str | None:
        """The name that the file got, if any. A file that cannot be written ends no driver."""
        path = usual = self.folder / name
        numbered = (usual.with_stem(f"{usual.stem}.{k}") for k in itertools.count(2))
        while os.path.lexists(path):
            path = next(numbered)
        try:
            write(path)
        except OSError as error:
            self.has_lost_a_file = True
            say(f"Cannot save {path}: {error.strerror}.")
            return None
        if path != usual:
            say(f"{usual} is not from this run, whose file is {path.name}.")
        return path.name

    def _set_aside_earlier_run(self) -> None:
        """Earlier results are neither overwritten nor left to pass for this run's."""
        if self._has_set_aside:
            return
        self._has_set_aside = True
        candidates = (self.folder / f"earlier-{k}" for k in itertools.count(1))
        archive = next(path for path in candidates if not os.path.exists(path))
        for path in list(filter(self._is_ours, self.folder.glob("*"))):
            try:
                archive.mkdir(exist_ok=True)
                path.rename(archive / path.name)
            except OSError as error:  # on Windows, a file that is open in a spreadsheet
                say(f"{path} is from an earlier run, and cannot be moved: {error.strerror}")
                with contextlib.suppress(OSError):
                    shutil.copy2(path, archive / path.name)

    @staticmethod
    def _is_ours(path: Path) -> bool:
        if named := _RESULT_FILE.fullmatch(path.name):
            with (
                contextlib.suppress(OSError),
                path.with_name(f"{named[1]}.json").open("rb") as file,
            ):
                return b'"format": "relframe"' in file.read(40)
        return bool(_REPORT_FILE.fullmatch(path.name))


def run_driver(options: argparse.Namespace) -> int:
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
            "retry_failed": options.retry_failed,
            "max_time": options.max_time,
        }
        collector = Collector(options.out.absolute(), {k: v for k, v in overrides.items() if v})
        status, error = _execute(options.driver.absolute(), collector)
    if not (error or collector.results):
        status, error = (
            BAD_INPUT,
            "The driver made no call of analyze, or of any other analysis.",
        )
    if error:
        say(error)
    if collector.results:
        report = collector.write_report(options.driver.name, error)
        for _, result in collector.results:
            if result.unfinished:  # the driver never got to print it
                print(result)
        unconverged = sum(not result.converged for _, result in collector.results)
        verdict = f"{unconverged:,} NOT CONVERGED" if unconverged else "converged"
        saved = counted(len(collector.results), "result")
        print(f"\n{saved}, {verdict}." + (f" Report: {options.out / report}" if report else ""))
        missed = any(getattr(result, "missed", ()) for _, result in collector.results)
        if status == SUCCESS and collector.has_lost_a_file:
            status = FAILED
        elif status == SUCCESS and (unconverged or missed):
            status = NOT_CONVERGED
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
    return cluster.connect(options.scheduler, patience, say)


def say(text: object) -> None:
    with contextlib.suppress(OSError):  # the terminal may have been closed
        print(f"relframe: {text}", file=sys.stderr)

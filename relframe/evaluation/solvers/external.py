"""A limit state that is computed by another program."""

import hashlib
import inspect
import keyword
import os
import shutil
import subprocess
import tempfile
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError, ModelError
from ...results.storage import FilePath
from .processes import run_process, stop_processes
from .templates import Template

LOG = "solver.log"
LOG_LINES_SHOWN = 15


class ExternalModel:
    """Fills templates, runs a command in a folder of its own, and reads the result.

    A run fails if the command exits with a status other than 0, outlasts `timeout`, or leaves
    nothing that `read` can read. Its folder is then kept, and the error shows the end of its log.
    Relative paths start from the file that creates the model, or else from the current directory.

    Parameters
    ----------
    command
        The program and its arguments, as a list. No shell is involved.
    templates
        For each file to write in the run's folder, the path of its Jinja2 template.
    read
        `read(folder, ...variables by name)` returns g, or a dict of responses. The command's
        output is in `folder / "solver.log"`.
    timeout
        Seconds after which the command, and every process that it started, is killed.
    files
        Files and folders to copy into each run's folder; a dict gives them other names there.
    workdir
        Where run folders are made. By default the system's temporary directory.
    keep
        Keeps the folders of runs that worked, too.
    width
        The most characters that a number may take in a deck.
    env
        Environment variables to add for the command.
    """

    @checks.known_keywords
    def __init__(
        self,
        command: Sequence[FilePath],
        templates: Mapping[str, FilePath],
        read: Callable[..., Any],
        timeout: float | None = None,
        *,
        files: Iterable[FilePath] | Mapping[str, FilePath] = (),
        workdir: FilePath | None = None,
        keep: bool = False,
        width: int = 20,
        env: Mapping[str, str] | None = None,
    ) -> None:
        home = _callers_folder()
        self.command = _checked_command(command, home)
        if not isinstance(templates, Mapping):
            raise InputError('templates must be a dict such as {"job.inp": "job.inp.j2"}.')
        width = checks.count("width", width)
        self._templates = {
            _inside(n): Template(_find(p, home, "template"), width) for n, p in templates.items()
        }
        listed = [files] if isinstance(files, str | os.PathLike) else files
        named = listed if isinstance(listed, Mapping) else {Path(p).name: p for p in listed}
        self._files = {_inside(name): _find(path, home, "file") for name, path in named.items()}
        self.read = read
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self.workdir = None if workdir is None else home / workdir
        self.keep = checks.flag("keep", keep)
        self.env = {name: str(value) for name, value in (env or {}).items()}
        self._owner = uuid.uuid4().hex
        self._read_names, self.__signature__ = _signature(read, self._templates.values())

    def __call__(self, /, **variables: float) -> Any:
        if any(np.ndim(value) for value in variables.values()):
            raise InputError("An ExternalModel runs one point at a time: set vectorized=False.")
        folder = self._prepare(variables)
        try:
            output = self._solve(folder, variables)
        except _RunFailed as failure:
            raise ModelError(_explain(str(failure), folder), variables) from failure.__cause__
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)
        return output

    def _prepare(self, variables: Mapping[str, float]) -> Path:
        decks = {name: template.render(variables) for name, template in self._templates.items()}
        try:
            if self.workdir is not None:
                self.workdir.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="relframe-run-", dir=self.workdir))
            for name in [*self._files, *decks]:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            for name, source in self._files.items():
                (shutil.copytree if source.is_dir() else shutil.copy2)(source, folder / name)
            for name, deck in decks.items():
                (folder / name).write_bytes(deck)
        except OSError as error:  # no fault of this point, so it must not count as an invalid run
            raise InputError(f"Cannot set up a folder for the solver: {error}.") from error
        return folder

    def _solve(self, folder: Path, variables: Mapping[str, float]) -> Any:
        try:
            status = run_process(
                self.command, folder, folder / LOG, self.env, self.timeout, self._owner
            )
        except subprocess.TimeoutExpired:
            raise _RunFailed(f"timed out after {self.timeout:g} s") from None
        except OSError as error:
            raise InputError(
                f"Cannot start the command {self.command[0]!r}: {error.strerror}."
            ) from None
        if status:
            raise _RunFailed(f"exited with status {status}")
        wanted = (
            variables.keys() if self._read_names is None else self._read_names & variables.keys()
        )
        try:
            output = self.read(folder, **{name: variables[name] for name in wanted})
        except Exception as error:
            raise _RunFailed(
                f"left no result that could be read ({type(error).__name__}: {error})"
            ) from error
        values = output.values() if isinstance(output, Mapping) else [output]
        if any(value is None or (checks.is_number(value) and value != value) for value in values):
            raise _RunFailed(f"left a result that was read as {output}")
        return output

    def stop_solvers(self) -> None:
        """Kill the solvers that this model has running in this process."""
        stop_processes(self._owner)

    def fingerprint_parts(self) -> tuple[Any, ...]:
        """What a journal compares, to notice that the model has changed."""
        decks = [(name, t.source, t.width) for name, t in sorted(self._templates.items())]
        files = [(name, _digest(path)) for name, path in sorted(self._files.items())]
        # A script that the command names is part of the model. The program is known by its name.
        scripts = [
            _digest(Path(w)) if os.path.isabs(w) and os.path.isfile(w) else w
            for w in self.command[1:]
        ]
        return Path(self.command[0]).name, scripts, decks, files, self.env, self.read

    def __repr__(self) -> str:
        return f"ExternalModel({self.command})"


class _RunFailed(Exception):
    """What went wrong with the solver, as the end of a sentence."""


def _explain(what: str, folder: Path) -> str:
    tail = ""
    if (folder / LOG).is_file():
        with (folder / LOG).open("rb") as log:
            log.seek(max((folder / LOG).stat().st_size - 4000, 0))
            lines = [
                line for line in log.read().decode(errors="replace").splitlines() if line.strip()
            ]
        tail = "".join(f"\n    {line}" for line in lines[-LOG_LINES_SHOWN:])
    ending = f"The end of its log:{tail}" if tail else "Its log is empty."
    return f"The solver {what}. Its folder is kept: {folder}\n{ending}"


def _callers_folder() -> Path:
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("relframe."):
        frame = frame.f_back
    file = frame.f_globals.get("__file__") if frame else None
    return Path(file).resolve().parent if file else Path.cwd()


def _find(path: FilePath, home: Path, what: str) -> Path:
    for candidate in (home / path, Path.cwd() / path):
        if candidate.is_file() or (what == "file" and candidate.is_dir()):
            return candidate.absolute()
    raise InputError(f"The {what} {path} is not found, in {home} or in the current directory.")


def _inside(name: str) -> str:
    if (
        PurePath(name).anchor
        or ".." in PurePath(name).parts
        or name == LOG
        or not PurePath(name).name
    ):
        raise InputError(f"{name!r} must be a name inside the run's folder, other than {LOG}.")
    return name


def _checked_command(command: Sequence[FilePath], home: Path) -> list[str]:
    if isinstance(command, str) or not isinstance(command, Sequence) or not command:
        raise InputError('command must be a list such as ["ccx", "job"]: it runs without a shell.')
    program, *rest = map(str, command)
    if os.path.dirname(program):  # a program that is not found here may be among the copied files
        program = next(
            (str(p / program) for p in (home, Path.cwd()) if (p / program).is_file()), program
        )
    return [program, *rest]


def _signature(
    read: Callable[..., Any], templates: Iterable[Template]
) -> tuple[set[str] | None, inspect.Signature]:
    """The variables that `read` takes (None for all), and a signature naming all that are needed.

    With it, `Problem` refuses a misspelt name in a template before anything runs.
    """
    Parameter = inspect.Parameter
    given = list(inspect.signature(read).parameters.values()) if callable(read) else []
    if not given or given[0].kind in (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD):
        raise InputError(
            "read must be a function that takes the run's folder, then variables by name."
        )
    named = {
        p.name: p.default for p in given[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    needed = named | {name: Parameter.empty for t in templates for name in sorted(t.names)}
    parameters = [
        Parameter(n, Parameter.KEYWORD_ONLY, default=d)
        for n, d in needed.items()
        if not keyword.iskeyword(n)
    ]
    takes_all = given[-1].kind is Parameter.VAR_KEYWORD
    if takes_all or len(parameters) < len(needed):
        parameters.append(Parameter("_others", Parameter.VAR_KEYWORD))
    return None if takes_all else set(named), inspect.Signature(parameters)


def _digest(path: Path) -> str:
    if path.is_dir():
        return str(
            [
                (child.name, _digest(child))
                for child in sorted(path.iterdir())
                if child.name != "__pycache__"
            ]
        )
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

"""A limit state that is computed by another program."""

import inspect
import keyword
import os
import shutil
import stat
import subprocess
import tempfile
import textwrap
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from inspect import Parameter, Signature, signature
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import checks
from ...errors import InputError, ModelError, RunKilled, was_killed
from ...files import FilePath, remove
from ..execution.outage import PerhapsKilled, may_be_a_kill
from ..fingerprint.digest import FileContents
from .leftovers import LOG, Leftovers, stamps
from .processes import find_file, run_process, stop_processes

if TYPE_CHECKING:
    from .template import Template

LOG_LINES_SHOWN = 15


class ExternalModel:
    """Fills templates, runs a command in a folder of its own, and reads the result.

    A run has crashed if the command exits with a status other than 0, outlasts `timeout`, or leaves
    nothing that `read` can read. Its folder is then kept, and the error shows the end of its log.
    Relative paths start from the file that creates the model, or else from the current directory.

    Parameters
    ----------
    command
        The program and its arguments, as a list. No shell is involved.
    templates
        For each file to write in the run's folder, the path of its Jinja2 template. A list of
        variables or a field is an array there.
    read
        `read(folder, ...variables by name)` returns g, an array of responses, or a dict of
        these. The command's output is in `folder / "solver.log"`.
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
        from .template import Template  # which loads Jinja2

        home, before = _callers_folder(), set(vars(self))
        self.command = _checked_command(command, home)
        if not isinstance(templates, Mapping):
            raise InputError('templates must be a dict such as {"job.inp": "job.inp.j2"}.')
        width = checks.count("width", width)
        self.templates = {
            _inside(n): Template(_find(p, home, "template"), width) for n, p in templates.items()
        }
        listed = [files] if isinstance(files, str | os.PathLike) else files
        named = listed if isinstance(listed, Mapping) else {Path(p).name: p for p in listed}
        self.files = {_inside(name): _find(path, home, "file") for name, path in named.items()}
        self.read = read
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self.workdir = None if workdir is None else home / workdir
        self.keep = checks.flag("keep", keep)
        self.env = {name: str(value) for name, value in (env or {}).items()}
        self._owner = uuid.uuid4().hex
        self._leftovers = Leftovers()
        self._read_names, self.__signature__ = model_signature(read, self.templates.values())
        self._own_attributes = set(vars(self)) - before | {"_own_attributes"}

    def __call__(self, /, **variables: Any) -> Any:
        folder = self._prepare(variables)
        try:
            output = self._solve(folder, variables)
        except _RunFailed as failure:
            raise failure.kind(_explain(str(failure), folder), variables) from failure.__cause__
        except BaseException:
            remove(folder)
            raise
        if not self.keep:
            remove(folder)
        return output

    def _prepare(self, variables: Mapping[str, Any]) -> Path:
        decks = {name: template.render(variables) for name, template in self.templates.items()}
        try:
            if self.workdir is not None:
                self.workdir.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="relframe-run-", dir=self.workdir))
            # A folder comes before what replaces a file in it
            for name, source in sorted(self.files.items(), key=lambda item: Path(item[0]).parts):
                if source.is_dir():
                    shutil.copytree(source, folder / name, dirs_exist_ok=True)
                else:
                    shutil.copy2(source, _cleared(folder / name))
            for name, deck in decks.items():
                _cleared(folder / name).write_bytes(deck)
        except OSError as error:  # no fault of this point, so it must not count as an invalid run
            raise InputError(f"Cannot set up a folder for the solver: {error}.") from error
        return folder

    def _solve(self, folder: Path, variables: Mapping[str, Any]) -> Any:
        inputs = stamps(folder)
        made = set(map(Path, [*self.templates, LOG]))
        copied = {name: stamp for name, stamp in inputs.items() if name not in made}
        try:
            status, background = run_process(
                self.command, folder, folder / LOG, self.env, self.timeout, self._owner
            )
        except subprocess.TimeoutExpired:
            raise _RunFailed(f"timed out after {self.timeout:g} s") from None
        except OSError as error:
            raise InputError(
                f"Cannot start the command {self.command[0]!r}: {error.strerror}."
            ) from None
        if was_killed(status):
            raise _RunFailed(f"was killed from outside (status {status})", RunKilled)
        kind = PerhapsKilled if may_be_a_kill(status) else ModelError
        if status:
            raise _RunFailed(f"exited with status {status}", kind)
        try:
            return self._leftovers.read(
                folder, copied, inputs, lambda: self._read_result(folder, variables)
            )
        except _RunFailed as failure:
            if background.kill():
                raise _RunFailed(
                    f"{failure}. It had put itself in the background, where it was idle, and was "
                    "stopped. Make the command wait for the job, as `interactive` does for Abaqus",
                    RunKilled,
                ) from failure.__cause__
            failure.kind = kind
            raise

    def _read_result(self, folder: Path, variables: Mapping[str, Any]) -> Any:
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
        if any(map(_is_missing, values)):
            raise _RunFailed(f"left a result that was read as {textwrap.shorten(str(output), 200)}")
        return output

    def stop_solvers(self) -> None:
        """Kill the solvers that this model has running in this process."""
        stop_processes(self._owner)

    def command_arguments(self) -> list[str | FileContents]:
        """The command after its program, with each file that it names standing for its contents."""
        return [
            FileContents(Path(word)) if os.path.isabs(word) and os.path.isfile(word) else word
            for word in self.command[1:]
        ]

    def fingerprint_parts(self) -> tuple[Any, ...]:
        """What a journal compares, to notice that the model has changed."""
        decks = [
            (name, list(template.sources.values()), template.width)
            for name, template in sorted(self.templates.items())
        ]
        files = [(name, FileContents(path)) for name, path in sorted(self.files.items())]
        # The user's own script is part of the model. A compiled solver is known by its name.
        program = Path(self.command[0])
        script = FileContents(program) if _is_script(program) else None
        of_subclass = {n: v for n, v in vars(self).items() if n not in self._own_attributes}
        command = program.name, script, self.command_arguments()
        return command, decks, files, self.env, self.read, of_subclass

    def __repr__(self) -> str:
        return f"ExternalModel({self.command})"


class _RunFailed(Exception):
    """What went wrong with the solver, as the end of a sentence, and the error to raise."""

    def __init__(self, what: str, kind: type[ModelError] = ModelError) -> None:
        super().__init__(what)
        self.kind = kind


def _cleared(path: Path) -> Path:
    """Makes way for a file, even where a read-only one was copied."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.parent.chmod(path.parent.stat().st_mode | stat.S_IWUSR)
    if path.is_file():
        remove(path)
    return path


def _is_missing(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not value or any(map(_is_missing, value))
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return not value.size or bool(np.isnan(value).any())
    return value is None or (checks.is_number(value) and value != value)


def _is_script(program: Path) -> bool:
    if not (program.is_absolute() and os.path.isfile(program) and os.access(program, os.R_OK)):
        return False
    with program.open("rb") as file:
        return program.suffix.lower() in (".bat", ".cmd") or file.read(2) == b"#!"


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
        places = [folder / program for folder in (home, Path.cwd())]
        program = next((str(place) for place in places if find_file(place, os.environ)), program)
    return [program, *rest]


def model_signature(
    read: Callable[..., Any], templates: Collection["Template"]
) -> tuple[set[str] | None, Signature]:
    """The variables that `read` takes (None for all), and a signature naming all that are needed.

    With it, `Problem` refuses a misspelt name in a template before anything runs.
    """
    given = list(signature(read).parameters.values()) if callable(read) else []
    if not given or given[0].kind in (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD):
        raise InputError(
            "read must be a function that takes the run's folder, then variables by name."
        )
    named = {
        p.name: p.default for p in given[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    optional = {name: None for t in templates for name in sorted(t.optional_names)}
    required = {name: Parameter.empty for t in templates for name in sorted(t.names)}
    taken = optional | named | required
    parameters = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default)
        for name, default in taken.items()
        if not keyword.iskeyword(name)
    ]
    takes_all = given[-1].kind is Parameter.VAR_KEYWORD
    if takes_all or len(parameters) < len(taken):
        parameters.append(Parameter("_others", Parameter.VAR_KEYWORD))
    return None if takes_all else set(named), Signature(parameters)

"""Turning a solver's command into one that the system can start, on Windows too."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...errors import InputError

_BATCH_FILES = (".bat", ".cmd")
_NEEDS_QUOTES = re.compile(r"[\s&|<>^()]|^$")  # not `=`: abaqus.bat takes job=name
_CANNOT_BE_QUOTED = re.compile(r'["%\r\n]')


def on_windows() -> bool:
    return sys.platform == "win32"


def find_file(program: Path, env: Mapping[str, str]) -> Path | None:
    """The file that a path stands for. On Windows it may leave out `.exe`, `.bat` and the like."""
    endings = env.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";") if on_windows() else []
    # Beside `solver.bat` there is often a script `solver` for other systems
    candidates = [Path(f"{program}{ending}") for ending in endings if ending] + [program]
    return next((path for path in candidates if os.path.isfile(path)), None)


def startable(command: Sequence[str], folder: Path, env: Mapping[str, str]) -> list[str] | str:
    """The command for Popen, with its program found on `env`'s PATH or in the run's folder.

    Left to itself, Windows would search the driver's folder and PATH, and for an `.exe` only.
    """
    program, *arguments = command
    found = _on_path(program, env) or find_file(folder / program, env)
    whole = [str(found or program), *arguments]
    if on_windows() and whole[0].lower().endswith(_BATCH_FILES):
        shell = subprocess.list2cmdline([env.get("COMSPEC", "cmd.exe")])
        return f'{shell} /d /v:off /s /c "{" ".join(map(_quoted_for_cmd, whole))}"'
    return whole


def _on_path(program: str, env: Mapping[str, str]) -> Path | None:
    if os.path.dirname(program):
        return None
    if not on_windows():
        found = shutil.which(program, path=env.get("PATH"))
        return Path(found).absolute() if found else None
    folders = [Path(folder.strip('"')) for folder in env.get("PATH", "").split(";") if folder]
    return next(filter(None, (find_file(folder / program, env) for folder in folders)), None)


def _quoted_for_cmd(word: str) -> str:
    """A batch file is run by cmd.exe, which would take `&` and the like as its own."""
    if _CANNOT_BE_QUOTED.search(word):
        raise InputError(
            f"A batch file cannot be given {word!r} as it stands: cmd.exe would act on its "
            "quotes, percent signs or line ends. Pass it in a template or through env=."
        )
    return f'"{word}"' if _NEEDS_QUOTES.search(word) else word

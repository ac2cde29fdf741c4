"""How the command ends: its status, and its last words."""

import contextlib
import sys

SUCCESS, FAILED, BAD_INPUT, NOT_CONVERGED, RUNS_PENDING, INTERRUPTED = 0, 1, 2, 3, 4, 130
STATUS_HELP = (
    "Exit status: 0 if every result converged, 3 if one did not or a verified design misses its "
    "target, 4 if an OfflineModel waits for runs, 2 for bad input, 1 if the model or the machine "
    "failed, 130 if interrupted, 143 if terminated."
)


def say(text: object) -> None:
    with contextlib.suppress(OSError):  # the terminal may have been closed
        print(f"relframe: {text}", file=sys.stderr)

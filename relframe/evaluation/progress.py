"""How far an analysis has come: its latest estimate, and a line that shows it."""

import contextlib
import math
import os
import sys
import time
from typing import Any, NamedTuple

QUIET_SECONDS = 1.0
# Without a total, tqdm's own format would put the estimate last, where a narrow terminal cuts it
_FORMAT = "{desc}, {n:,} runs [{elapsed}]"
_FORMAT_WITH_TOTAL = "{desc}, {n:,} of {total:,} runs [{elapsed}, {remaining} left]"


class Interim(NamedTuple):
    """An estimate on the way, and the evaluations that it took. An unknown interval is NaN."""

    n_evals: int
    pf: float
    low: float
    high: float

    def __str__(self) -> str:
        interval = "" if math.isnan(self.low) else f" ({self.low:.3g} to {self.high:.3g})"
        return f"pf {self.pf:.3g}{interval}"


class Progress:
    """Counts evaluations, and shows a line once the work has gone on for a second."""

    def __init__(self, label: str, enabled: bool) -> None:
        self._label = label
        self._enabled = enabled and _is_watched(sys.stderr)
        self._started = time.monotonic()
        self._line: Any = None
        self._done = 0
        self._awaited = ""
        self.total: int | None = None  # the expected number of evaluations, where it is known
        self.status = ""
        self.latest: Interim | None = None

    def report(self, pf: float, interval: tuple[float, float] | None = None) -> None:
        """Give the estimate so far. It is shown, and is what an interrupted run leaves."""
        low, high = (math.nan, math.nan) if interval is None else interval
        self.latest = Interim(self._done, float(pf), float(low), float(high))
        self.status = str(self.latest)
        self._show()
        if self._line is not None:
            self._line.refresh()  # the next evaluation may be hours away

    def wait_for(self, what: str) -> None:
        """Say what the run is held up by, or with "" that it no longer is."""
        self._awaited = what
        self._show()

    def advance(self, evaluations: int) -> None:
        self._done += evaluations
        self._show()

    def close(self) -> None:
        if self._line is not None:
            self._line.close()

    def _show(self) -> None:
        if not self._enabled or time.monotonic() - self._started < QUIET_SECONDS:
            return
        status = f"waiting for {self._awaited}" if self._awaited else self.status
        text = f"{self._label}: {status}" if status else self._label
        if self._line is None:
            from tqdm import tqdm

            self._line = tqdm(
                desc=text,
                initial=self._done,
                leave=False,
                miniters=0,
                bar_format=_FORMAT,
                **_size_options(),
            )
            self._line.start_t -= time.monotonic() - self._started
        self._line.desc = text
        self._line.total = self.total and max(self.total, self._done)
        self._line.bar_format = _FORMAT_WITH_TOTAL if self.total else _FORMAT
        self._line.update(self._done - self._line.n)


def _is_watched(stream: Any) -> bool:
    """Whether it is a terminal or a notebook's output, and not a file or a pipe."""
    in_notebook = any(kind.__module__.startswith("ipykernel.") for kind in type(stream).__mro__)
    return in_notebook or (stream is not None and stream.isatty())


def _size_options() -> dict[str, Any]:
    """A terminal that was never told its size has no rows, and tqdm would show nothing on it."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if min(os.get_terminal_size(sys.stderr.fileno())) > 0:
            return {"dynamic_ncols": True}
    return {"ncols": 79, "nrows": 24}

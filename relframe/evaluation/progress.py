"""A progress bar for long work, on a terminal only."""

import sys
import time
from typing import Any

QUIET_SECONDS = 1.0


class Progress:
    """Counts evaluations, and shows a bar once the work has gone on for a second."""

    def __init__(self, label: str, enabled: bool) -> None:
        self._label = label
        self._enabled = enabled and sys.stderr is not None and sys.stderr.isatty()
        self._started = time.monotonic()
        self._bar: Any = None
        self._done = 0
        self.total: int | None = None  # the expected number of evaluations, where it is known
        self.status = ""

    def advance(self, evaluations: int) -> None:
        self._done += evaluations
        if not self._enabled or time.monotonic() - self._started < QUIET_SECONDS:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._label, unit=" evals", initial=self._done, total=self.total, leave=False
            )
        self._bar.total = self.total and max(self.total, self._done)
        self._bar.set_postfix_str(self.status, refresh=False)
        self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

"""The progress bar."""

import sys
import time
from typing import Any

_TERMINAL_DELAY = 1.0
# A log should not get a bar for a wait that was only compilation, which ends before the first chunk does.
_LOG_DELAY, _LOG_DELAY_AFTER_FIRST_CHUNK, _LOG_INTERVAL = 30.0, 2.0, 5.0


class Progress:
    """A bar on standard error that appears once the work has proved long."""

    def __init__(self, total: int, restored: int, wanted: bool) -> None:
        self._total, self._restored, self._done = total, restored, restored
        self._wanted = wanted and sys.stderr is not None
        self._is_interactive = self._wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._began = time.monotonic()
        self._due = self._began + (_TERMINAL_DELAY if self._is_interactive else _LOG_DELAY)
        self._bar: Any = None

    def advance(self, sets: int = 0) -> None:
        """Count finished sets. With none, it keeps the clock running."""
        now = time.monotonic()
        self._done += sets
        if sets > 0:
            self._due = min(self._due, now + _LOG_DELAY_AFTER_FIRST_CHUNK)
        if self._bar is None and self._wanted and now >= self._due and self._done < self._total:
            self._bar = self._new_bar()
            self._bar.start_t -= now - self._began
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)

    def show(self, done: int) -> None:
        """Set the count. It falls when stored sets prove to be outdated."""
        self._restored = min(self._restored, done)
        self.advance(done - self._done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _new_bar(self) -> Any:
        from tqdm import tqdm

        return tqdm(
            total=self._total,
            initial=self._restored,
            unit="set",
            unit_scale=self._total >= 10_000,
            miniters=0,
            mininterval=0.2 if self._is_interactive else _LOG_INTERVAL,
            smoothing=0,
            leave=not self._is_interactive,
        )

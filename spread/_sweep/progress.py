"""The progress bar."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

_TERMINAL_DELAY = 1.0
# A log should not get a bar for a wait that was only compilation, which ends before the first chunk does.
_LOG_DELAY, _LOG_DELAY_AFTER_FIRST_CHUNK, _LOG_INTERVAL = 30.0, 2.0, 5.0
TICK_SECONDS = 0.2
WITH_FRACTIONS = "{l_bar}{bar}| {n:.2f}/{total_fmt} [{elapsed}<{remaining}]"


class Progress:
    """A bar on standard error that appears once the work has proved long."""

    def __init__(self, total: int, restored: int, wanted: bool) -> None:
        self._total, self._restored, self._done = total, restored, restored
        self._wanted = wanted and sys.stderr is not None
        self.is_watched = self._wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._began = time.monotonic()
        self._due = self._began + (_TERMINAL_DELAY if self.is_watched else _LOG_DELAY)
        self._bar: Any = None
        self.layout: str | None = None  # tqdm's `bar_format`; by default, whole sets and their rate

    def advance(self, sets: int = 0, under_way: float = 0) -> None:
        """Count finished sets. With none, it keeps the clock running."""
        now = time.monotonic()
        self._done += sets
        if sets > 0:
            self._due = min(self._due, now + _LOG_DELAY_AFTER_FIRST_CHUNK)
        if self._bar is None and self._wanted and now >= self._due and self._done < self._total:
            self._bar = self._new_bar()
            self._bar.start_t -= now - self._began
        if self._bar is not None:
            self._bar.n = min(self._done + under_way, self._total)
            self._bar.update(0)

    def show(self, done: int, under_way: float = 0) -> None:
        """Set the count of finished sets. It falls when stored sets prove to be outdated."""
        self._restored = min(self._restored, done)
        self.advance(done - self._done, under_way)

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
            bar_format=self.layout,
            miniters=0,
            mininterval=TICK_SECONDS if self.is_watched else _LOG_INTERVAL,
            smoothing=0,
            leave=not self.is_watched,
        )


@contextmanager
def running_clock(activity: str) -> Iterator[None]:
    """Show the elapsed time of a block whose length cannot be foreseen, once it has proved long."""
    progress, ended = Progress(1, 0, wanted=True), threading.Event()
    progress.layout = activity + " [{elapsed}]"

    def tick() -> None:
        with closing(progress):
            while not ended.wait(TICK_SECONDS):
                progress.advance()

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        ended.set()
        clock.join()

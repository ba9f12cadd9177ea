"""Progress within a chunk, which a compiled program reports while it runs."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

_LISTENERS: dict[int, Callable[[float], None]] = {}  # by channel
_LOCK = threading.Lock()


def _receive(channel: Any, share: Any) -> None:
    if (listener := _LISTENERS.get(int(channel))) is not None:
        listener(float(share))


class Report(NamedTuple):
    """`report(share)` says how much of a chunk is done, from 0 to 1. In a program, it is a `jax.debug.callback`.

    Pass it to `jax.jit` as an ordinary argument, not a static one, so that all threads share one compiled program.
    """

    channel: Any

    def __call__(self, share: Any) -> None:
        if isinstance(self.channel, jax.core.Tracer) or isinstance(share, jax.core.Tracer):
            jax.debug.callback(_receive, self.channel, share)
        else:
            _receive(self.channel, share)


def callbacks_work() -> bool:
    """They need JAX's CPU backend, which `JAX_PLATFORMS=cuda` leaves out."""
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return False


class SetsUnderWay:
    """The sets, and fractions of sets, that are computed but that the runner has not counted yet."""

    def __init__(self) -> None:
        self._sets: dict[int, float] = {}  # by the first row of each chunk

    @contextmanager
    def reporting(self, rows: range) -> Iterator[Report]:
        def listen(share: float) -> None:
            if share * len(rows) > self._sets.get(rows.start, 0):  # callbacks may arrive out of order
                self._sets[rows.start] = min(share, 1) * len(rows)

        with _LOCK:
            channel = next(number for number in itertools.count() if number not in _LISTENERS)
            _LISTENERS[channel] = listen
        try:
            yield Report(channel)
            listen(1)
        finally:
            del _LISTENERS[channel]

    def forget(self, counted: range) -> None:
        for start in list(self._sets):
            if start in counted:
                del self._sets[start]

    def total(self) -> float:
        return sum(self._sets.copy().values())

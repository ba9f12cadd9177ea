"""The times of events: start + k·period, or a list. Each event is a tick.

Ticks are counted, so that rounding can neither lose one nor repeat it. Arrays have the batch last. Everything here
works on NumPy arrays too, given `xp=numpy`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np


def simultaneity(dtype: Any) -> float:
    """The relative tolerance within which two times count as equal, as 3 × 0.1 and 0.3 should."""
    return max(4 * float(np.finfo(dtype).eps), 1e-14)


class Periodic(NamedTuple):
    start: Any
    period: Any

    def ticks_until(self, end: Any, xp: Any = jnp) -> Any:
        """How many ticks there are up to and including `end`, as a float."""
        reach = end * (1 + simultaneity(xp.asarray(self.period).dtype))
        return xp.maximum(xp.floor((reach - self.start) / self.period) + 1, 0)

    def time(self, tick: Any, xp: Any = jnp) -> Any:
        return self.start + tick * self.period

    def delayed(self, delay: Any) -> "Periodic":
        return Periodic(self.start + delay, self.period)


class Listed(NamedTuple):
    times: Any  # (ticks, batch), in order

    def ticks_until(self, end: Any, xp: Any = jnp) -> Any:
        return (self.times <= end * (1 + simultaneity(self.times.dtype))).sum(axis=0).astype(self.times.dtype)

    def time(self, tick: Any, xp: Any = jnp) -> Any:
        return xp.take_along_axis(self.times, xp.minimum(tick, len(self.times) - 1)[None], axis=0)[0]

    def delayed(self, delay: Any) -> "Listed":
        return Listed(self.times + delay)


EventTimes = Periodic | Listed


def next_tick(clock: EventTimes, done: Any, total: Any, end: Any) -> Any:
    """The time of the next tick after `done` of `total`, capped at `end`. It is infinite if none is left."""
    time = clock.time(done)
    return jnp.where(done < total, jnp.where(time > end, end, time), jnp.inf)

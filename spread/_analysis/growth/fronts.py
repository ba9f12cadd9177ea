"""The front on a chain of patches or the points of a line, and its speed."""

from collections.abc import Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._analysis.front_speed import long_run_speed
from spread._model.structure import Structure
from spread._numerics import stacks
from spread._numerics.passages import Watch

_LEAST_TO_FIT = 4
_LEAST_TO_EXTRAPOLATE = 64


def watched(structure: Structure, y: Array) -> Array:
    """The density that `[front]` names, of a state with its stages first."""
    stage = structure.scenario.front.stage
    return stacks.total(y) if stage in (None, "total") else y[structure.stages.index(str(stage))]


def front_watches(structure: Structure, threshold: Array) -> tuple[Watch, Watch]:
    """For the front's arrival at each place, and for its retreat. To equal the threshold is to have reached it."""
    arrival = Watch(partial(watched, structure), threshold * (1 - jnp.finfo(threshold.dtype).eps), rising=True)
    return arrival, arrival._replace(rising=False)


def front_arrays(
    arrival: Watch, saved: Array, y: Array, passages: Sequence[Array], duration: float
) -> dict[str, Array]:
    """The front at the saved times, and what `chain_speed` needs, from the `passages` of `front_watches`."""
    first, fell = passages
    last = jnp.where(arrival.is_above(y), duration, jnp.where(jnp.isfinite(fell), fell, -jnp.inf))
    front = _front_position(arrival.signals(jnp.moveaxis(saved, 2, 0)), arrival.levels)
    return {"front": front, "first": first.T, "last": last.T}


def _front_position(density: Array, threshold: Array) -> Array:
    """The furthest crossing of the threshold, in patches from 1. `density` is (sets, time, patch)."""
    number, level = jnp.arange(1, density.shape[-1] + 1), threshold[:, None, None]
    last = jnp.where(density >= level, number, 0).max(axis=-1, keepdims=True)
    here, ahead = (jnp.where(number == last + by, density, 0).sum(axis=-1, keepdims=True) for by in (0, 1))
    is_inside = (last > 0) & (last < len(number))
    beyond = jnp.where(is_inside, (here - level) / jnp.where(is_inside, here - ahead, 1), 0)
    return jnp.where(last > 0, last + beyond, jnp.nan)[..., 0]


def chain_speed(first: np.ndarray, last: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The front's long-run speed and its error, from the first and last times that each patch was occupied.

    Both are (sets, patch). The times of passing whole patches make a straight line where the front is a staircase.
    """
    count = first.shape[1]
    number, is_held = np.arange(1, count + 1), last >= duration
    start, end = (np.where(held, number, 0).max(axis=1, keepdims=True) for held in (first == 0, is_held))
    retreats = end < start
    is_passed = np.where(retreats, (number > end) & (number <= start), (number > start) & (number <= end))
    times = np.where(retreats, last, first)
    is_passed &= np.isfinite(times)
    times, passed = np.where(is_passed, times, 0), is_passed.sum(axis=1)
    latest = times.max(axis=1)
    with np.errstate(all="ignore"):
        speed, error = (end - start)[:, 0] / latest, np.maximum(passed, 1) / latest
        # The patches near either end feel it, and are reached out of step with the rest.
        margin = np.clip(count // 16, 1, 12)
        inner = is_passed & (number > margin) & (number <= count - margin)
        if (many := inner.sum(axis=1) >= _LEAST_TO_FIT).any():
            rank = np.where(retreats, np.cumsum(inner[:, ::-1], axis=1)[:, ::-1], np.cumsum(inner, axis=1))
            speed[many], error[many] = _fitted(times[many], np.where(inner, rank, 0)[many], number)
        for one in np.flatnonzero(inner.sum(axis=1) >= _LEAST_TO_EXTRAPOLATE):
            order = np.argsort(times[one, inner[one]], kind="stable")
            (limit,), (doubt,) = long_run_speed(number[inner[one]][None, order], times[one, inner[one]][order])
            doubt += abs(limit - speed[one]) / 10  # the terms that the extrapolation leaves out
            if doubt < error[one]:
                speed[one], error[one] = limit, doubt
        has_stopped = duration - latest > np.maximum(duration / 2, 3 * latest / np.maximum(passed, 1))
        is_inside = (end[:, 0] > 0) & (end[:, 0] < count)
        changes = np.where(np.isfinite(first), np.where(is_held, first, last), 0).max(axis=1)
        # A range that began at the far end has no room to advance, but may still be pinned around a gap.
        holds_a_gap = (start[:, 0] == count) & is_held[:, -1] & ~is_held.all(axis=1) & (changes < duration / 2)
        is_pinned = is_inside & (has_stopped | (passed == 0)) | holds_a_gap
        is_unknown = (passed == 0) | (end[:, 0] == 0) & ~(error < np.abs(speed) / 2) | ~np.isfinite(speed)
        speed, error = np.where(is_unknown, np.nan, speed), np.where(is_unknown, np.nan, error)
        return np.where(is_pinned, 0, speed), np.where(is_pinned, 1 / (duration - latest), error)


def _fitted(times: np.ndarray, rank: np.ndarray, number: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The speed over the later half of the passages, judged by that over the quarter before."""
    total = rank.max(axis=1, keepdims=True)

    def line(within: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def mean(values: np.ndarray) -> np.ndarray:
            return np.where(within, values, 0).sum(axis=1, keepdims=True) / within.sum(axis=1, keepdims=True)

        place, time = number - mean(number), times - mean(times)
        pace = mean(place * time) / mean(place**2)
        scatter = np.sqrt(mean((time - pace * place) ** 2) / mean(place**2) / within.sum(axis=1, keepdims=True))
        return 1 / pace[:, 0], (scatter / pace**2)[:, 0], mean(1 / times)[:, 0]

    late, scatter, lateness = line(rank >= total // 2)
    early, _, earliness = line((rank >= np.maximum(total // 4, 1)) & (rank <= total // 2))
    # A pulled front nears its speed as 1/t. For a pushed one the two speeds agree, and this adds nothing.
    remainder = (late - early) * lateness / (earliness - lateness)
    return late, 2 * np.abs(remainder) + 3 * scatter

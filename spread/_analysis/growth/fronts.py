"""The front on a chain of patches, and its speed."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_LEAST_TO_FIT = 4
_LEAST_TO_EXTRAPOLATE = 32


def front_position(density: Array, threshold: Array) -> Array:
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
        # The patch at either end has one neighbour, and is reached out of step with the rest.
        inner = is_passed & (number > 1) & (number < count)
        if (many := inner.sum(axis=1) >= _LEAST_TO_FIT).any():
            rank = np.where(retreats, np.cumsum(inner[:, ::-1], axis=1)[:, ::-1], np.cumsum(inner, axis=1))
            speed[many], error[many] = _fitted(times[many], np.where(inner, rank, 0)[many], number)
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
    is_long = total[:, 0] >= _LEAST_TO_EXTRAPOLATE
    return late + np.where(is_long, remainder, 0), np.abs(remainder) * np.where(is_long, 1, 2) + 3 * scatter

"""A front's long-run speed, from the first and last times that each place along a chain was occupied.

The times of passing whole places lie on a line even where the front against time is a staircase.
"""

from typing import NamedTuple

import numpy as np

from spread._analysis.front_speed import long_run_speed

_LEAST_TO_FIT = 4
_LEAST_TO_EXTRAPOLATE = 64


class _Passages(NamedTuple):
    """The places that a front passed going one way. Arrays are (sets, place), or (sets,)."""

    times: np.ndarray  # rising along the places; NaN at those that it did not pass
    began: np.ndarray

    @property
    def passed(self) -> np.ndarray:
        return np.isfinite(self.times).sum(axis=1)

    @property
    def latest(self) -> np.ndarray:
        return np.fmax(np.fmax.reduce(self.times, axis=1), self.began)

    def have_stopped(self, duration: float) -> np.ndarray:
        """Whether the wait since the last passage is much longer than any wait before it."""
        waits = np.fmax.reduce(np.diff(np.fmax.accumulate(self.times, axis=1), axis=1), axis=1, initial=0)
        waits = np.where(waits > 0, waits, (self.latest - self.began) / 3)
        return (self.passed == 0) | (duration - self.latest > np.maximum(3 * waits, duration / 20))


def _beyond(extreme: np.ufunc, times: np.ndarray) -> np.ndarray:
    """At each place, the extreme over it and all those further on."""
    return extreme.accumulate(times[:, ::-1], axis=1)[:, ::-1]


def chain_speed(first: np.ndarray, last: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The speed and its error, in places per unit of time. `first` and `last` are (sets, place).

    They are infinite, with opposite signs, at a place that was never occupied.
    """
    first, last, is_held = first.astype(float), last.astype(float), last >= last.dtype.type(duration)
    with np.errstate(all="ignore"):
        # The front passes a place only while nothing beyond it is occupied.
        began = first.min(axis=1)
        arrives = np.isfinite(first) & (first == _beyond(np.minimum, first)) & (first > began[:, None])
        advance = _Passages(np.where(arrives, first, np.nan), began)
        leaves = ~is_held & (last == _beyond(np.maximum, last)) & (last > advance.latest[:, None])
        retreat = _Passages(np.where(leaves, last, np.nan)[:, ::-1], advance.latest)

        has_reached_end, is_gone = np.isfinite(first[:, -1]), ~is_held.any(axis=1)
        has_stopped = advance.have_stopped(duration)
        retreats = (retreat.passed > 0) & (has_stopped | (2 * retreat.passed > advance.passed))
        pairs = zip(retreat, advance, strict=True)
        moves = _Passages(*(np.where(retreats.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))
        speed, error = _pace(moves)

        has_room = np.where(retreats, ~is_gone, ~has_reached_end)
        # A range that began at the far end has no room to advance, but may still be pinned around a gap.
        changes = np.where(np.isfinite(first), np.where(is_held, first, last), 0).max(axis=1)
        holds_a_gap = (first[:, -1] == 0) & is_held[:, -1] & ~is_held.all(axis=1) & (changes < duration / 2)
        rest = duration - moves.latest
        is_pinned = (has_room & moves.have_stopped(duration) | holds_a_gap) & (rest > 0)
        # A front that has only lately stopped may be waiting at a barrier.
        doubt = np.where(rest < duration / 2, np.fmax(speed, 1 / rest), 1 / rest)
        is_known = np.isfinite(speed) & (~(is_gone & retreats) | (error < speed / 2))
        speed, error = np.where(is_known, np.where(retreats, -speed, speed), np.nan), np.where(is_known, error, np.nan)
        return np.where(is_pinned, 0, speed), np.where(is_pinned, doubt, error)


def _pace(moves: _Passages) -> tuple[np.ndarray, np.ndarray]:
    places, took = moves.times.shape[1], moves.latest - moves.began
    speed = np.where(moves.passed > 0, moves.passed / took, np.nan)
    error, number = speed.copy(), np.arange(places)
    # The places near either end feel it, and are reached out of step with the rest.
    margin = np.clip(places // 16, 1, 12)
    inner = np.isfinite(moves.times) & (number >= margin) & (number < places - margin)
    # Passages that are crowded into the end of the run are one swing of a cycle, and not a steady motion.
    are_spread = moves.latest - np.fmin.reduce(moves.times, axis=1) > took / 4
    if (many := are_spread & (inner.sum(axis=1) >= _LEAST_TO_FIT)).any():
        speed[many], error[many] = _fitted(moves.times[many], (np.cumsum(inner, axis=1) * inner)[many], number)
    for one in np.flatnonzero(many & (inner.sum(axis=1) >= _LEAST_TO_EXTRAPOLATE)):
        (limit,), (doubt,) = long_run_speed(number[None, inner[one]], moves.times[one, inner[one]])
        doubt += abs(limit - speed[one]) / 10  # the terms that the extrapolation leaves out
        if doubt < error[one]:
            speed[one], error[one] = limit, doubt
    return speed, error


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

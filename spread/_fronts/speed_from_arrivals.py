"""A front's long-run speed, from the first and last times that each place along a chain was occupied.

The times at which a front crosses the places lie on a line, even where its position against time is a staircase.
"""

from typing import Any, NamedTuple

import numpy as np

from spread._dynamics.continuous.leading_edge import Drive
from spread._fronts.arrival_fit import EDGE_DEPTH, LEAST_TO_FIT, fitted_speed
from spread._numerics.ode.integrator import Stepping

_TIMING_ERROR = 1e-8  # relative error of times that are interpolated within steps


class Visits(NamedTuple):
    """When each place was occupied. Arrays are (sets, place), and infinite where that never happened."""

    first: np.ndarray
    last: np.ndarray  # minus infinity at a place that was never occupied
    edge: np.ndarray  # when the density first reached `EDGE_DEPTH` of the threshold
    fell: np.ndarray  # when it last fell below the threshold, even if it rose again

    def within(self, places: slice) -> "Visits":
        return Visits(*(times[:, places] for times in self))


class _Crossings(NamedTuple):
    """When a front crossed each place, going one way. Arrays are (sets, place), or (sets,)."""

    times: np.ndarray  # rising along the places; NaN at those that it did not pass
    began: np.ndarray

    @property
    def passed(self) -> np.ndarray:
        return np.isfinite(self.times).sum(axis=1)

    @property
    def latest(self) -> np.ndarray:
        return np.fmax(np.fmax.reduce(self.times, axis=1), self.began)

    @property
    def longest_wait(self) -> np.ndarray:
        return np.fmax.reduce(np.diff(np.fmax.accumulate(self.times, axis=1), axis=1), axis=1, initial=0)

    def have_stopped(self, duration: float) -> np.ndarray:
        """Whether the time since the last crossing is much longer than any wait before it."""
        waits = np.where(self.longest_wait > 0, self.longest_wait, (self.latest - self.began) / 3)
        return (self.passed == 0) | (duration - self.latest > np.maximum(3 * waits, duration / 20))


def _beyond(extreme: np.ufunc, times: np.ndarray) -> np.ndarray:
    """At each place, the extreme over it and all those further on."""
    return extreme.accumulate(times[:, ::-1], axis=1)[:, ::-1]


def chain_speed(
    visits: Visits, duration: float, drive: Any = Drive.UNKNOWN, beyond: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The speed and its error, in places per unit of time. Both are NaN if the run is too short.

    `beyond` places lie between the last of `visits` and the end of the chain.
    """
    first, last, edge, fell = (times.astype(float) for times in visits)
    is_occupied = visits.last >= visits.last.dtype.type(duration)
    with np.errstate(all="ignore"):
        # The front passes a place only while nothing beyond it is occupied.
        began = first.min(axis=1)
        arrives = np.isfinite(first) & (first == _beyond(np.minimum, first)) & (first > began[:, None])
        advance = _Crossings(np.where(arrives, first, np.nan), began)
        leaves = ~is_occupied & (last == _beyond(np.maximum, last)) & (last > advance.latest[:, None])
        retreat = _Crossings(np.where(leaves, last, np.nan)[:, ::-1], advance.latest)

        has_reached_end, is_gone = np.isfinite(first[:, -1]), ~is_occupied.any(axis=1)
        has_stopped = advance.have_stopped(duration)
        # A front that a season has cut back is not in retreat until its next advance is overdue.
        is_overdue = (duration - advance.latest > 1.25 * advance.longest_wait) | (advance.latest < duration / 2)
        retreats = (retreat.passed > 0) & (has_stopped | (is_overdue & (2 * retreat.passed > advance.passed)))
        pairs = zip(retreat, advance, strict=True)
        moves = _Crossings(*(np.where(retreats.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))
        drive = np.broadcast_to(drive, began.shape)
        is_clear = (
            retreats[:, None]
            | (drive == Drive.PUSHED)[:, None]
            | _is_clear_of_the_end(advance, edge_rate(visits), beyond)
        )
        speed, error = _crossing_speed(moves, is_clear, np.where(~retreats[:, None] & (edge > 0), edge, np.nan), drive)

        has_room = np.where(retreats, ~is_gone, ~has_reached_end)
        # A range that began at the far end has no room to advance, but may still be pinned around a gap.
        changes = np.where(np.isfinite(first), np.where(is_occupied, first, last), 0).max(axis=1)
        holds_a_gap = (first[:, -1] == 0) & is_occupied[:, -1] & ~is_occupied.all(axis=1) & (changes < duration / 2)
        rest = duration - moves.latest
        is_pinned = (has_room & moves.have_stopped(duration) | holds_a_gap) & (rest > 0)
        # A front that has only lately stopped may be waiting at a barrier.
        pinned_error = np.where(rest < duration / 2, np.fmax(speed, 1 / rest), 1 / rest)
        is_known = error < speed / 3
        speed, error = np.where(is_known, np.where(retreats, -speed, speed), np.nan), np.where(is_known, error, np.nan)
        speed, error = np.where(is_pinned, 0, speed), np.where(is_pinned, pinned_error, error)

        # A front may be moving without new crossings: before its first ones, or while it regains places that were
        # occupied at the start and then lost.
        is_starting = is_pinned & (moves.passed < 2) & (np.isfinite(edge) & (edge > duration / 2)).any(axis=1)
        furthest_occupied = is_occupied.shape[1] - 1 - is_occupied[:, ::-1].argmax(axis=1)
        is_regaining = (
            has_stopped
            & ~is_gone
            & ~has_reached_end
            & (fell[np.arange(len(fell)), furthest_occupied] < 0.75 * duration)
        )
        return np.where(is_starting | is_regaining, np.nan, speed), np.where(is_starting | is_regaining, np.nan, error)


def _is_clear_of_the_end(advance: _Crossings, rate: np.ndarray, beyond: int) -> np.ndarray:
    """Which crossings the end of the chain did not slow. The first two thirds of them are always kept.

    The end slows a pulled front from a few times √(D·t) away, where D is about c²/2ω.
    """
    speed = advance.passed / (advance.latest - advance.began)
    reach = 3 * speed[:, None] * np.sqrt(advance.times / (2 * rate[:, None]))
    is_slowed = reach > beyond + np.arange(advance.times.shape[1])[::-1]
    return ~is_slowed | (
        np.cumsum(np.isfinite(advance.times), axis=1) <= np.maximum(advance.passed * 2 / 3, 8)[:, None]
    )


def _crossing_speed(
    moves: _Crossings, is_clear: np.ndarray, edge: np.ndarray, drive: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    places, took = moves.times.shape[1], moves.latest - moves.began
    speed = np.where(moves.passed > 0, moves.passed / took, np.nan)
    error, number = np.full_like(speed, np.inf), np.arange(places)
    # The places near either end are reached out of step with the rest, so they are left out.
    margin = np.clip(places // 16, 1, 12)
    inner = np.isfinite(moves.times) & is_clear & (number >= margin) & (number < places - margin)
    # Crossings that are crowded into the end of the run are one swing of a cycle, and not a steady motion.
    are_spread = moves.latest - np.fmin.reduce(moves.times, axis=1) > took / 4
    if (many := are_spread & (inner.sum(axis=1) >= LEAST_TO_FIT)).any():
        speed[many], error[many] = fitted_speed(moves.times[many], edge[many], inner[many], drive[many])
    return speed, error + _TIMING_ERROR * speed


def edge_rate(visits: Visits) -> np.ndarray:
    """(sets,): how fast the density grew just ahead of the front, over the later half of its advance; or NaN."""
    with np.errstate(all="ignore"):
        reached = np.where(np.isfinite(visits.first) & (visits.edge > 0), visits.first, -1)
        is_late = reached > np.maximum(reached.max(axis=1, keepdims=True) / 2, 0)
        return -np.log(EDGE_DEPTH) * is_late.sum(axis=1) / np.where(is_late, reached - visits.edge, 0).sum(axis=1)


def stepping_error(stepping: Stepping, speed: Any, rate: Any) -> Any:
    """The error that time steps add to a speed, in places per unit of time. `rate` is that of `edge_rate`."""
    if stepping.method.is_adaptive:
        return stepping.rtol * np.abs(speed)
    order = len(stepping.method.weights)  # true of the explicit methods with up to four stages
    return np.abs(speed) * (np.where(np.isfinite(rate), rate, np.abs(speed)) * stepping.longest) ** order

"""The long-run speed of a simulated front, from its positions alone.

A pushed front settles to a straight line. A pulled one lags for ever (Bramson; Ebert and van Saarloos):

    X(t) = c·t − a·ln t + b + d/√t + ...

so a straight line is about 1% slow after 500 steps. Both forms are fitted. The error of each is estimated from how
far its speed moves when other times or more terms are used, and the one with the smaller error is kept.
"""

from functools import lru_cache
from typing import Any

import numpy as np

LEAST_POINTS = 28
_BATCHES = 8  # the fewest batch means from which a standard error is estimated
_LONGEST_LOCK = 16  # the longest period, in steps, of a front that is locked to the cells


@lru_cache(maxsize=16)
def _fits(packed_times: bytes) -> list[tuple[slice, np.ndarray, np.ndarray]]:
    """For each fit, its slice of the times, its design matrix, and the pseudo-inverse. Term 0 gives the speed."""
    times = np.frombuffer(packed_times)
    end, count = times[-1], len(times)
    u = times / end
    terms = np.stack([times, np.ones_like(u), np.log(u), u**-0.5, 1 / u, np.log(u) / u], axis=1)
    scale = np.array([end, 1, 1, 1, 1, 1])
    halves = [(slice(count // 3, None), 2), (slice(count // 3), 2)]
    lagging = [(slice(count // 3, None), 4), *((slice(None), size) for size in (4, 5, 6))]
    return [
        (used, terms[used, :size], np.linalg.pinv(terms[used, :size] / scale[:size]) / scale[:size, None])
        for used, size in halves + lagging
    ]


def _lag(decay_rate: float, start: float, end: float) -> float:
    """How much slower than its long-run speed a pulled front is, between two times."""
    return 1.5 / decay_rate * np.log(end / start) / (end - start)


def _one_speed(front: np.ndarray, times: np.ndarray, decay_rate: float) -> tuple[float, float]:
    known = np.isfinite(front)
    end = times[known].max(initial=0)
    used = known & (times >= end / 4) & (times > 0)
    if used.sum() < LEAST_POINTS * 3 // 4:
        return np.nan, np.nan
    front, times, speeds, standard_errors = front[used] - front[used][0], times[used], [], []
    for part, terms, inverse in _fits(times.tobytes()):
        fitted = inverse @ front[part]
        speeds.append(fitted[0])
        residuals = front[part] - terms @ fitted
        standard_errors.append(np.sqrt(residuals @ residuals / len(residuals) * (inverse[0] @ inverse[0])))
    late, early, *lagging = speeds
    lag = abs(lagging[0] - late)
    # If the speed converges as 1/t, its remaining error is about its last change. That change may be small by
    # accident, so any significant difference from the fit with a lag is added.
    line_error = 2 * abs(late - early) + 3 * standard_errors[0] + 2 * max(lag - 3 * standard_errors[2], 0)
    line_error = max(line_error, 2 * _lag(decay_rate, end / 2, end))
    # The larger the correction is relative to the speed, the less the asymptotic form can be trusted.
    lag_error = np.ptp(lagging) + np.ptp(lagging[:3]) + standard_errors[2] + lag * min(2 * lag / (abs(late) or 1), 2)
    if decay_rate == np.inf:  # the front is not known to be pulled
        lag_error = 2 * lag_error + standard_errors[2] + 0.05 * lag
    speed, error = (lagging[0], lag_error) if lag_error < line_error else (late, line_error)
    return speed, error + 1e-12 * abs(speed)


def long_run_speed(front: np.ndarray, times: np.ndarray, decay_rate: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The speed and its error, from `front` shaped (sets, times). Both are NaN if the run is too short.

    Positions that are NaN are left out, and the last three quarters of what remains are used. The `decay_rate` of a
    front that is known to be pulled keeps a stretch that happens to be straight from being trusted.
    """
    found = [_one_speed(one, np.asarray(times, float), decay_rate) for one in np.asarray(front, float)]
    speed, error = np.array(found).reshape(-1, 2).T
    return speed, error


def is_speeding_up(front: np.ndarray) -> bool:
    """Whether a front speeds up over the last three quarters of its positions, with no sign of settling.

    A pulled front's speed converges as 1/t, so each increase between quarters is about 0.4 of the one before.
    """
    front = front[np.isfinite(front)]
    if len(front) < LEAST_POINTS:
        return False
    first, second, third = np.diff(front[::-1][:: (len(front) - 1) // 4][3::-1])
    return bool(third - second > 0.75 * (second - first) > 0 and third - first > 0.1 * abs(third))


def _span_count(replicates: int) -> int:
    """Into how many spans each replicate is cut, so that there are at least `_BATCHES` in all."""
    return -(-_BATCHES // replicates)


def _mean_and_error(values: Any) -> tuple[float, float]:
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))


def stochastic_growth(log_growth: np.ndarray) -> tuple[float, float]:
    """The mean over the last three quarters of (replicates, steps), and its standard error; NaN if they are too few."""
    late = log_growth[:, log_growth.shape[1] // 4 :]
    if log_growth.shape[1] < LEAST_POINTS or not np.isfinite(late).all():
        return np.nan, np.nan
    # Tapered, since the swings of a cyclic life cycle would bias every replicate's plain mean alike.
    spans = (span for one in late for span in np.array_split(one, _span_count(len(late))))
    return _mean_and_error([np.average(span, weights=np.hanning(len(span) + 2)[1:-1]) for span in spans])


def stochastic_speed(fronts: np.ndarray, times: np.ndarray, decay_rate: float) -> tuple[float, float]:
    """`long_run_speed` in random years, from `fronts` shaped (replicates, times).

    Noise would swamp a fitted lag, so the theoretical lag of a pulled front with this `decay_rate` is added to the
    speed and to its error. Any significant change of speed between the two halves is added to the error too.
    """
    end = times[np.isfinite(fronts).any(axis=0)].max(initial=0)
    start, spans, speeds, changes = max(end / 4, 1), _span_count(len(fronts)), [], []
    for front in fronts:
        # After bad years a replicate may be below the threshold for a while.
        seen = np.flatnonzero(np.isfinite(front) & (times >= start))
        if len(seen) < LEAST_POINTS * 3 // 4:
            return np.nan, np.nan
        ends = seen[np.linspace(0, len(seen) - 1, 2 * spans + 1).astype(int)]
        speeds += list(np.diff(front[ends[::2]]) / np.diff(times[ends[::2]]))
        halves = (np.diff(front[ends]) / np.diff(times[ends])).reshape(2, spans)
        changes += list(halves[1] - halves[0])
    (speed, error), (change, change_error) = _mean_and_error(speeds), _mean_and_error(changes)
    lag = _lag(decay_rate, start, end)
    return speed + lag, 2.5 * error + lag + 3 * max(abs(change) - 2 * change_error, 0)


def locking_error(speed: float, dx: float) -> float:
    """The error of a pushed front that is locked to the grid, moving p whole cells in q steps: dx/q, or else 0."""
    steps = np.arange(1, _LONGEST_LOCK + 1)
    cells = speed / dx * steps
    locked = steps[np.abs(cells - np.round(cells)) < 1e-5]
    return dx / locked[0] if locked.size else 0.0

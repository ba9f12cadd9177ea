"""The long-run speed of a simulated front, from its positions alone.

A pushed front settles to a straight line. A pulled one lags for ever: X = c·t − a·ln t + b + d/√t + ..., so that
a straight line is about 1% slow after 500 steps. Both forms are fitted. Each is judged by how far its answer moves
when other times or more terms are used, and the steadier one is kept.
"""

from functools import lru_cache
from typing import Any

import numpy as np

LEAST_POINTS = 28
_BATCHES = 8
_LONGEST_LOCK = 16  # steps


@lru_cache(maxsize=16)
def _fits(packed_times: bytes) -> list[tuple[slice, np.ndarray, np.ndarray]]:
    """For each fit, the times that it uses, its terms there, and their pseudo-inverse. The speed comes first."""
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
    front, times, speeds, scatters = front[used] - front[used][0], times[used], [], []
    for part, terms, inverse in _fits(times.tobytes()):
        fitted = inverse @ front[part]
        speeds.append(fitted[0])
        misses = front[part] - terms @ fitted
        scatters.append(np.sqrt(misses @ misses / len(misses) * (inverse[0] @ inverse[0])))
    late, early, *lagging = speeds
    lag = abs(lagging[0] - late)
    # What is left of a lag that fades as 1/t is the last change. The lag's own fit shows if that was small by chance.
    straight = 2 * abs(late - early) + 3 * scatters[0] + 2 * max(lag - 3 * scatters[2], 0)
    straight = max(straight, 2 * _lag(decay_rate, end / 2, end))
    # The larger a correction is beside the speed, the further the front is from the form that it assumes.
    lagged = np.ptp(lagging) + np.ptp(lagging[:3]) + scatters[2] + lag * min(2 * lag / (abs(late) or 1), 2)
    if decay_rate == np.inf:  # the front is not known to have that form at all
        lagged = 2 * lagged + scatters[2] + 0.05 * lag
    speed, error = (lagging[0], lagged) if lagged < straight else (late, straight)
    return speed, error + 1e-12 * abs(speed)


def long_run_speed(front: np.ndarray, times: np.ndarray, decay_rate: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The speed and how far off it may be, from `front` shaped (sets, times). Both are NaN if the run is too short.

    Positions that are NaN are left out, and the last three quarters of what remains are used. The `decay_rate` of a
    front that is known to be pulled keeps a stretch that happens to be straight from being trusted.
    """
    found = [_one_speed(one, np.asarray(times, float), decay_rate) for one in np.asarray(front, float)]
    speed, error = np.array(found).reshape(-1, 2).T
    return speed, error


def is_gathering_pace(front: np.ndarray) -> bool:
    """Whether a front gains speed over the last three quarters of its positions, with no sign of settling.

    The gains of a pulled front shrink as 1/t, to 0.4 of their size from one quarter to the next.
    """
    front = front[np.isfinite(front)]
    if len(front) < LEAST_POINTS:
        return False
    first, second, third = np.diff(front[::-1][:: (len(front) - 1) // 4][3::-1])
    return bool(third - second > 0.75 * (second - first) > 0 and third - first > 0.1 * abs(third))


def _span_count(replicates: int) -> int:
    """Into how many spans each replicate is cut, for enough of them in all to tell a standard error."""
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

    Chance would swamp a fitted lag, so that of a pulled front with this `decay_rate` is taken, and counted as doubt.
    So is any change of speed from the earlier half to the later that chance does not explain.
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
    (speed, error), (change, by_chance) = _mean_and_error(speeds), _mean_and_error(changes)
    lag = _lag(decay_rate, start, end)
    return speed + lag, 2.5 * error + lag + 3 * max(abs(change) - 2 * by_chance, 0)


def locking_error(speed: float, dx: float) -> float:
    """A pushed front whose detail the cells miss locks to them: it moves so many whole cells in so many steps."""
    steps = np.arange(1, _LONGEST_LOCK + 1)
    cells = speed / dx * steps
    locked = steps[np.abs(cells - np.round(cells)) < 1e-5]
    return dx / locked[0] if locked.size else 0.0

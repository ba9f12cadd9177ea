"""The long-run speed of a simulated front, from its positions alone.

A pushed front settles to a straight line. A pulled one lags for ever: X = c·t − a·ln t + b + d/√t + ..., so that
a straight line is about 1% slow after 500 steps. Both forms are fitted. Each is judged by how far its answer moves
when other times or more terms are used, and the steadier one is kept.
"""

from functools import lru_cache

import numpy as np

LEAST_POINTS = 28
_BATCHES = 8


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
        scatters.append(np.std(front[part] - terms @ fitted) * np.linalg.norm(inverse[0]))
    late, early, *lagging = speeds
    lag = abs(lagging[0] - late)
    # What is left of a lag that fades as 1/t is the last change. The lag's own fit shows if that was small by chance.
    straight = 2 * abs(late - early) + 3 * scatters[0] + 2 * max(lag - 3 * scatters[2], 0)
    straight = max(straight, 2 * _lag(decay_rate, end / 2, end))
    # The larger a correction is beside the speed, the further the front is from the form that it assumes.
    lagged = 2 * np.ptp(lagging) + 3 * scatters[2] + lag * min(0.05 + 5 * lag / (abs(late) or 1), 2)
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


def wandering_speed(fronts: np.ndarray, decay_rate: float) -> tuple[float, float]:
    """The same in random years, from `fronts` shaped (replicates, steps + 1).

    Chance would swamp a fitted lag, so that of a pulled front with this `decay_rate` is taken, and counted as doubt.
    """
    ends = np.flatnonzero(np.isfinite(fronts).all(axis=0))
    ends = ends[ends >= max(ends.max(initial=0) / 4, 1)]
    if len(ends) < LEAST_POINTS:
        return np.nan, np.nan
    batches = max(1, -(-_BATCHES // len(fronts)))
    ends = ends[np.linspace(0, len(ends) - 1, batches + 1).astype(int)]
    speeds = np.diff(fronts[:, ends]) / np.diff(ends)
    lag = _lag(decay_rate, ends[0], ends[-1])
    return speeds.mean() + lag, 2.5 * speeds.std(ddof=1) / np.sqrt(speeds.size) + lag

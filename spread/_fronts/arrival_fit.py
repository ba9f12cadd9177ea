"""A front's long-run speed and its error, fitted to the times at which it passed evenly spaced places.

A pushed front soon has a constant speed. A pulled one lags ever further behind x = c·t. If its
leading edge grows at the rate ω, it passes the place x at

    t = x/c + (3/2ω)·(ln t + 2·√(2π/ωt)) + b + d/t + ...

(Bramson's logarithm, and the term of Ebert and van Saarloos). The run itself gives ω, by how long the density takes
to rise to the threshold from `EDGE_DEPTH` of it, so only c, b and d are fitted. Arrays are (sets, place), or (sets,).
"""

import numpy as np

from spread._dynamics.continuous.leading_edge import Drive

EDGE_DEPTH = 1e-3  # the leading edge is timed at this fraction of the front's threshold
LEAST_TO_FIT = 4  # places
# A front counts as pushed if its speed varies by less than these fractions of a pulled front's shortfall.
_STEADY, _SETTLED = 0.1, 0.02
_LEAST_E_FOLDINGS = 10  # of the leading edge, before the series above is of any use


class _Fits:
    """Weighted least squares over windows of the crossing times."""

    def __init__(self, is_used: np.ndarray) -> None:
        self.is_used, self.rank = is_used, np.cumsum(is_used, axis=1)
        self.place = np.broadcast_to(np.arange(is_used.shape[1], dtype=float), is_used.shape)

    def weights(self, start: float, end: float, least: int) -> np.ndarray:
        """A Hann window between two fractions of the crossings. It damps the ripple of seasons or of a habitat."""
        count = self.rank[:, -1:]
        high = np.maximum(end * count, least) + 0.5
        low = np.minimum(start * count + 0.5, high - least)
        fraction = (self.rank - low) / (high - low)
        weights = np.where(self.is_used & (fraction > 0) & (fraction < 1), np.sin(np.pi * fraction) ** 2, 0)
        return weights / weights.sum(axis=1, keepdims=True)

    def mean(self, values: np.ndarray, start: float, end: float) -> np.ndarray:
        return _weighted_sum(self.weights(start, end, 2), values)[:, 0]

    def speed(self, times: np.ndarray, start: float, end: float, *terms: np.ndarray) -> np.ndarray:
        """From the slope of `times` against place, with a constant and `terms` fitted beside it."""
        weights = self.weights(start, end, min(3 + len(terms), LEAST_TO_FIT) if terms else 2)
        place = _residual(weights, self.place, *terms)
        return (_weighted_sum(weights, place**2) / _weighted_sum(weights, place * times))[:, 0]

    def smoothed(self, times: np.ndarray) -> np.ndarray:
        """A parabola through the later times."""
        trend = times - _residual(self.weights(0.1, 1, 3), times, self.place, self.place**2)
        return np.maximum(trend, self.mean(times, 0.5, 1)[:, None] / 16)


def _weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(weights > 0, weights * values, 0).sum(axis=1, keepdims=True)


def _residual(weights: np.ndarray, values: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    """The residual of `values` after regression on a constant and `terms`, by Gram-Schmidt."""
    columns = [column - _weighted_sum(weights, column) for column in (*terms, values)]
    while len(columns) > 1:
        term, *columns = columns
        size = _weighted_sum(weights, term**2)
        columns = [column - term * _weighted_sum(weights, term * column) / size for column in columns]
    return columns[0]


def fitted_speed(
    times: np.ndarray, edge_times: np.ndarray, is_used: np.ndarray, drive: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The speed and its error, in places per unit of time. The error is infinite if the run is too short.

    `edge_times` are NaN where the leading edge was not timed, as in a retreat.
    """
    fits = _Fits(is_used)
    smooth, late = fits.smoothed(times), fits.speed(times, 0.5, 1)
    speeds = [fits.speed(times, start, start + 0.3) for start in (0.25, 0.4, 0.55, 0.7)]
    change, late_change = np.ptp(speeds, axis=0), np.ptp(speeds[1:], axis=0)

    age, rise = fits.mean(smooth, 0.5, 1), fits.mean(times - edge_times, 0.5, 1)
    # At a distance z ahead, the edge is z·exp(-s·z - z²/4Dt). The factor z adds an e-folding or two to the rise from
    # the edge's level to the threshold, and the term in z² takes some away.
    rate = ((np.maximum(1.7 - 9 * rise / age, -1) - np.log(EDGE_DEPTH)) / rise)[:, None]
    is_timed, e_foldings = np.isfinite(rise), rate[:, 0] * age
    lag = 1.5 / rate * (np.log(smooth) + 2 * np.sqrt(2 * np.pi / (rate * smooth)))
    # How far the speed of a pulled front is from its limit, over the later half of the run.
    shortfall = 1.5 * late / e_foldings

    # A fit with a free coefficient of ln t suits pushed fronts too, but it converges more slowly.
    parts = (0.4, 1), (0.25, 0.8)
    free, free_before = (fits.speed(times, *part, np.log(smooth)) for part in parts)
    pulled, before = (fits.speed(times - lag, *part, 1 / smooth) for part in parts)
    pulled, before = np.where(is_timed, pulled, free), np.where(is_timed, before, free_before)
    other_form = np.abs(pulled - free) * np.where(drive == Drive.PULLED, 0.75, 1)
    pulled_error = other_form + np.abs(pulled - before) + np.where(is_timed, shortfall / 10, 2 * change)

    # A pulled front's speed may level off for a while, but its leading edge then moves at a different speed.
    has_settled = (drive == Drive.PUSHED) | (change < _SETTLED * shortfall)
    unsettled_error = np.fmin(
        np.fmax(6 * change, 3 * np.abs(fits.speed(edge_times, 0.5, 1) - late)), np.abs(pulled - late) + pulled_error
    )
    steady_error = np.where(has_settled, 1.5 * late_change, unsettled_error)
    is_steady = has_settled | np.where(is_timed, late_change < _STEADY * shortfall, steady_error < pulled_error)
    is_steady &= has_settled | ~is_timed | (drive != Drive.PULLED)
    # The taper leaves a ripple where the front made only a few long pauses.
    pauses = np.where(fits.weights(0.5, 1, 2)[:, 1:] > 0, np.diff(times) - 1 / late[:, None], 0)
    ripple = 4 * late * (np.fmax.reduce(pauses, axis=1, initial=0) / age) ** 2
    error = np.where(is_steady, steady_error, pulled_error) + ripple
    return np.where(is_steady, late, pulled), np.where((e_foldings < _LEAST_E_FOLDINGS) & ~has_settled, np.inf, error)

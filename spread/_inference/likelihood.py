"""Maximum likelihood for one family of kernels.

With f the density of the distance and F its distribution function, ln L = Σ ln f(r) over the distances r > 0, plus
ln F(resolution) for each distance of 0, which is treated as left-censored.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from spread._errors import ModelError
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.kernels.distance_laws import LAWS

LEAST_DISTANCES = 5
_STEP = 1e-3  # of the central differences for the Hessian


class Fit(NamedTuple):
    values: np.ndarray  # in the order of the family's keys in the catalogue; NaN if there is no maximum
    at_limit: bool = False  # the maximum is at a bound of the search


def require_enough(distances: np.ndarray, place: str = "distances") -> None:
    if distances.ndim != 1 or (distances < 0).any():
        raise ModelError(f"{place}: expected a flat list of distances, none negative")
    moved = distances[distances > 0]
    if len(moved) < LEAST_DISTANCES or np.ptp(moved) < 1e-4 * moved.max():
        raise ModelError(f"{place}: a fit needs at least {LEAST_DISTANCES} distances above 0, and not all alike")


def censoring_distance(distances: np.ndarray) -> float:
    """A distance of 0 is taken to be less than this: half the shortest positive one, as if it had been rounded."""
    return float(distances[distances > 0].min() / 2)


class Likelihood:
    """The log-likelihood. It is maximised over the logarithms of positive parameters, so units do not matter."""

    def __init__(self, family: str, distances: np.ndarray, resolution: float) -> None:
        self.law, self.resolution = LAWS[family], np.array([resolution])
        self.moved, self.count = distances[distances > 0], len(distances)
        self.is_log = np.array([key not in CATALOGUE[family].signed for key in CATALOGUE[family].keys])

    def __call__(self, values: np.ndarray) -> float:
        zeros = self.count - len(self.moved)
        with np.errstate(all="ignore"):
            total = self.law.log_density(self.moved, *values).sum()
            if zeros:
                total += zeros * np.log(np.maximum(1 - self.law.survival(self.resolution, *values)[0], 1e-300))
        return float(total) if np.isfinite(total) else -np.inf

    def _cost(self, point: np.ndarray) -> float:
        return min(-self(np.where(self.is_log, np.exp(point), point)) / self.count, 1e100)

    def _point(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1)), values)

    def maximum(self, start: np.ndarray | None = None) -> Fit:
        no_fit = Fit(np.full(len(self.is_log), np.nan))
        if len(self.moved) < 2 or np.ptp(self.moved) == 0:
            return no_fit
        if self.law.guess_is_best and len(self.moved) == self.count:
            return Fit(np.array(self.law.guess(self.moved)))
        point = self._point(np.array(self.law.guess(self.moved)) if start is None else start)
        low, high = point - 60, point + 60
        if self.law.second_within:
            low[1], high[1] = np.log(self.law.second_within)
        bounds = optimize.Bounds(low, high)
        options = {"ftol": 1e-13, "gtol": 1e-6}
        found = optimize.minimize(self._cost, point, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options)
        if not np.abs(np.clip(found.x - found.jac, low, high) - found.x).max() < 1e-4 or found.fun >= 1e100:
            # A first step into overflow stalls the line search. Nelder-Mead needs no gradient.
            options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 2000}
            found = optimize.minimize(self._cost, found.x, method="Nelder-Mead", bounds=bounds, options=options)
            if not found.success or found.fun >= 1e100:
                return no_fit
        at_limit = bool((np.minimum(found.x - low, high - found.x) < 1e-3).any())
        return Fit(np.where(self.is_log, np.exp(found.x), found.x), at_limit)

    def standard_errors(self, fit: Fit) -> np.ndarray:
        """From the observed information: the Hessian of −ln L at the maximum."""
        point, steps = self._point(fit.values), _STEP * np.eye(len(fit.values))

        def curvature(one: np.ndarray, other: np.ndarray) -> float:
            corners = sum(a * b * self._cost(point + a * one + b * other) for a in (1, -1) for b in (1, -1))
            return corners * self.count / (4 * _STEP**2)

        information = np.array([[curvature(one, other) for other in steps] for one in steps])
        if fit.at_limit or not np.linalg.eigvalsh(information)[0] > 0:
            return np.full(len(point), np.nan)
        return np.sqrt(np.diag(np.linalg.inv(information))) * np.where(self.is_log, fit.values, 1)

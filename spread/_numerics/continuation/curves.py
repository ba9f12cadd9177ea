"""Points z = (unknowns, parameter) on curves F(z) = 0: their tangents, the metric of arclength, and the corrector.

The tangent t solves F'(z)·t = 0, bordered by normal·t = 1 to fix its sign and scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spread._numerics.continuation.newton import Linear, Plane, System, bordered_solve, group_sizes, newton, units_of

Limits = tuple[float, float]  # of the parameter, the lower first
_ITERATIONS = 8


@dataclass
class Points:
    """Indexing takes or sets rows of all the arrays."""

    set_index: np.ndarray
    z: np.ndarray  # (points, n + 1)
    tangent: np.ndarray  # (points, n + 1), of any length
    spectrum: np.ndarray  # (points, modes); NaN at a point that is no root
    sizes: np.ndarray  # (points, n): the largest that each group has been so far along the curve

    def __len__(self) -> int:
        return len(self.set_index)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(*(array[rows] for array in vars(self).values()))

    def __setitem__(self, rows: Any, other: "Points") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[rows] = theirs

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def parameter(self) -> np.ndarray:
        return self.z[:, -1]

    @property
    def is_root(self) -> np.ndarray:
        return ~np.isnan(self.spectrum[:, 0])


def parameter_unit(values: np.ndarray, limits: Limits) -> np.ndarray:
    """The parameter's scale: the width of its range, but less near zero, so that each decade of it is resolved."""
    width, size = limits[1] - limits[0], np.abs(values)
    least = 1e-3 * width * (limits[0] <= 0 <= limits[1])
    return np.maximum(np.minimum(width, 8 * np.maximum(size, least)), 1e-2 * size)


def weights_at(system: System, points: Points, limits: Limits) -> np.ndarray:
    """(points, n + 1): the weights that make arclength independent of the units of the unknowns and the parameter."""
    unit = parameter_unit(points.parameter, limits)
    predicted = group_sizes(points.tangent[:, :-1], system.groups) * (unit / np.abs(points.tangent[:, -1]))[:, None]
    sizes = 2 * np.where(points.sizes > 0, points.sizes, predicted)
    return np.column_stack([np.where(sizes > 0, 1 / sizes, 0), 1 / unit])


def length(change: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.norm(change * weights, axis=1)


def unit_tangent(points: Points, weights: np.ndarray) -> np.ndarray:
    """The tangent, scaled to a weighted length of 1."""
    return points.tangent / length(points.tangent, weights)[:, None]


def tangent_at(system: System, z: np.ndarray, linear: Linear, normal: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The tangent on the side that `normal` points to. `unit` is the parameter's."""
    right, units = np.zeros_like(z), np.column_stack([units_of(z[:, :-1], system.groups), unit])
    right[:, -1] = 1
    return bordered_solve(z, linear.jacobian, normal, right, units)


def along_parameter(z: np.ndarray, directions: Any) -> np.ndarray:
    normal = np.zeros_like(z)
    normal[:, -1] = directions
    return normal


def first_points(system: System, set_index: np.ndarray, z: np.ndarray, directions: Any, limits: Limits) -> Points:
    """Roots as the starts of curves, along which the parameter rises (direction 1) or falls (-1)."""
    linear = system.linearise(set_index, z)
    tangent = tangent_at(system, z, linear, along_parameter(z, directions), parameter_unit(z[:, -1], limits))
    return Points(set_index, z, tangent, system.spectrum(set_index, z, linear), group_sizes(z[:, :-1], system.groups))


def corrected(system: System, previous: Points, guesses: np.ndarray, normal: np.ndarray, limits: Limits) -> Points:
    """The corrector: where the curves through the `previous` points meet the planes through `guesses`."""
    unit = parameter_unit(previous.parameter, limits)
    z, converged, linear = newton(system, previous.set_index, guesses, _ITERATIONS, Plane(normal, limits, unit))
    spectrum = np.full_like(previous.spectrum, np.nan)
    spectrum[converged] = system.spectrum(previous.set_index[converged], z[converged], linear.take(converged))
    sizes = np.maximum(previous.sizes, group_sizes(z[:, :-1], system.groups))
    return Points(previous.set_index, z, tangent_at(system, z, linear, normal, unit), spectrum, sizes)

"""Single explicit Runge-Kutta steps for a batch of systems dy/dt = f(t, y):

    k_i = f(t + c_i·h, y + h·Σ_{j<i} a_ij·k_j),    y(t + h) ≈ y + h·Σ b_i·k_i,    c_i = Σ_j a_ij.

The batch is the last axis, and each member has its own step.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

# dy/dt, given t shaped (batch,) and y shaped (..., batch).
Field = Callable[[Array, Array], Array]


def combination(weights: Sequence[float], terms: Sequence[Array]) -> Array:
    return functools.reduce(operator.add, (float(w) * term for w, term in zip(weights, terms, strict=True) if w))


class Step(NamedTuple):
    """A step from (t, y) over h. Within it the solution is a polynomial in the fraction θ of the step."""

    t: Array
    h: Array
    y: Array
    end: Array
    error: Array | None
    slopes: tuple[Array, ...]


@dataclass(frozen=True)
class Method:
    """An explicit method, by its Butcher tableau."""

    rows: tuple[tuple[float, ...], ...]  # a_ij, from the second stage on
    weights: tuple[float, ...]  # b_i
    dense: tuple[tuple[float, ...], ...]  # each slope's weight in the coefficients of θ, θ², ...
    error_weights: tuple[float, ...] = ()
    reach: float = np.inf  # the largest h·(decay rate) that is stable, with a safety margin
    is_implicit = False

    @property
    def is_adaptive(self) -> bool:
        return bool(self.error_weights)

    @property
    def terms(self) -> int:
        """How many coefficients a step's polynomial has."""
        return len(self.dense) + 1

    def step(self, field: Field, t: Array, y: Array, h: Array, rtol: float, atol: Array) -> Step:
        """Only an implicit method, which must solve equations, uses the tolerances."""
        slopes = [field(t, y)]
        for row in self.rows:
            slopes.append(field(t + sum(row) * h, y + h * combination(row, slopes)))
        end = y + h * combination(self.weights, slopes)
        error = h * combination(self.error_weights, slopes) if self.error_weights else None
        return Step(t, h, y, end, error, tuple(slopes))

    def polynomial(self, step: Step) -> list[Array]:
        """The coefficients of 1, θ, θ², ..."""
        return [step.y, *(step.h * combination(weights, step.slopes) for weights in self.dense)]


def evaluate(coefficients: Sequence[Array], fraction: Array) -> Array:
    """A polynomial at `fraction`, by Horner's rule. The constant term comes first."""
    return functools.reduce(lambda higher, lower: lower + fraction * higher, reversed(coefficients))


EULER = Method(rows=(), weights=(1,), dense=((1,),))

RK4 = Method(
    rows=((1 / 2,), (0, 1 / 2), (0, 0, 1)),
    weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
    dense=((1, 0, 0, 0), (-3 / 2, 1, 1, -1 / 2), (2 / 3, -2 / 3, -2 / 3, 2 / 3)),
)

# The 5(4) pair of Ch. Tsitouras (2011) and its interpolant, with the constants as diffrax lists them.
# fmt: off
_FIFTH = (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774)
_FOURTH = (
    0.09468075576583946, 0.009183565540343253, 0.48777052842476157, 1.234297566930479, -2.7077123499835255,
    1.866628418170587, 1 / 66,
)
_ROWS = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
    _FIFTH,
)
_INTERPOLANT = np.array([
    -1.0530884977290216 * np.polymul([1, -1.3299890189751412], [1, -1.4364028541716351, 0.7139816917074209]),
    0.1017 * np.array([1, -2.1966568338249754, 1.2949852507374631, 0]),
    2.490627285651252793 * np.array([1, -2.38535645472061657, 1.57803468208092486, 0]),
    -16.54810288924490272 * np.poly([1.21712927295533244, 0.61620406037800089, 0]),
    47.37952196281928122 * np.poly([1.203071208372362603, 0.658047292653547382, 0]),
    -34.87065786149660974 * np.poly([1.2, 2 / 3, 0]),
    2.5 * np.poly([1, 0.6, 0]),
])
# fmt: on

TSIT5 = Method(
    rows=_ROWS,
    weights=(*_FIFTH, 0),
    dense=tuple(map(tuple, _INTERPOLANT.T[::-1].tolist())),
    error_weights=tuple(np.subtract((*_FIFTH, 0), _FOURTH).tolist()),
    reach=3.0,
)

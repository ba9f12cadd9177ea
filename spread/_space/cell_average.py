"""The mean of a formula of `x` over each cell of a line, by a quadrature rule with two points per cell.

    mean of f ≈ (1 - w) f(x_least) + w f(x_greatest)

Midpoint values move every edge of a habitat by up to half a cell, and may miss a narrow barrier. Evaluating many
points in every step would be slow. So each cell is scanned once, before the run, for the points at which a trial value
of the formula is least and greatest, and w is chosen to give the trial's mean. The rule then holds at every density
and time if the cell has two kinds of habitat, or if the formula is linear in one quantity that varies with place.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_POINTS_PER_CELL = 512


class CellPoints(NamedTuple):
    """Each array has the shape of the trial values."""

    least: Array  # the x at which the trial value is least
    greatest: Array
    weight: Array  # of `greatest`, from 0 to 1

    def mean(self, formula: Callable[[Array], Array]) -> Array:
        """The mean over each cell of a function of x."""
        low = formula(self.least)
        return low + self.weight * (formula(self.greatest) - low)


def cell_points(trial: Callable[[Array], Array], x: Array, dx: Any) -> CellPoints:
    """The rule for cells of width `dx` centred on `x`. Points at which `trial` is not finite are left out."""
    middle = trial(x)
    x = jnp.broadcast_to(x, middle.shape)

    def scan(number: Array, found: tuple[Array, ...]) -> tuple[Array, ...]:
        least, at_least, greatest, at_greatest, total = found
        here = x + dx * ((number + 0.5) / _POINTS_PER_CELL - 0.5).astype(x.dtype)
        change = trial(here) - middle
        change = jnp.where(jnp.isfinite(change), change, 0)
        at_least, at_greatest = (
            jnp.where(change < least, here, at_least),
            jnp.where(change > greatest, here, at_greatest),
        )
        return jnp.minimum(least, change), at_least, jnp.maximum(greatest, change), at_greatest, total + change

    zeros = jnp.zeros_like(middle)
    least, at_least, greatest, at_greatest, total = jax.lax.fori_loop(
        0, _POINTS_PER_CELL, scan, (zeros, x, zeros, x, zeros)
    )
    varies = greatest > least
    weight = (total / _POINTS_PER_CELL - least) / jnp.where(varies, greatest - least, 1)
    return CellPoints(at_least, at_greatest, jnp.clip(weight, 0, 1))

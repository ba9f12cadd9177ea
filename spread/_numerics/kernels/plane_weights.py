"""Isotropic kernels as weights on a square grid. A line kernel stands for the one that has it as its marginal.

With R the distance in cells, the weight at distance r is P(r − 1/2 < R < r + 1/2) / (2π·r).
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from spread._numerics.kernels.line import Family
from spread._numerics.kernels.line_weights import NEGLIGIBLE_MASS, moment_matched, offsets_within, with_mass

_RADII_PER_CELL = 4
_EQUAL_AREA_RADIUS = jnp.pi**-0.5  # of the disc with the area of one cell


def interpolate_evenly(values: Array, index: Array) -> Array:
    """Linearly, at a fractional index. Unlike `jnp.interp`, it needs no search."""
    index = jnp.clip(index, 0, len(values) - 1)
    below = jnp.minimum(index.astype(jnp.int32), len(values) - 2)
    return values[below] + (index - below) * (values[below + 1] - values[below])


def plane_weights(family: Family, parameters: Sequence[Any], drift: Array, dx: Array, reach: int) -> Array:
    """The weights, (y, x), of moves of up to `reach` cells along each axis. `drift` is (along y, along x).

    Each cell takes the mean density of the ring, one cell wide, that passes through its centre. Moves of under half
    a cell may be a spike that no ring resolves, so they are shared among the points around the drift.
    """
    along = offsets_within(reach) * dx
    positions = [along[:, None], along[None, :]]
    radii = jnp.arange(3 * reach * _RADII_PER_CELL + 2) / _RADII_PER_CELL
    inner = jnp.maximum(radii - 0.5, 0)
    outer = jnp.maximum(radii + 0.5, _EQUAL_AREA_RADIUS)
    tiny = jnp.finfo(along.dtype).tiny

    def integrate_cells(stretch: Array, centre: Array) -> Array:
        cell = dx * stretch
        beyond = family.smooth_survival(jnp.maximum(jnp.stack([inner, outer]), 0.5) * cell, cell, *parameters)
        rings = (beyond[0] - beyond[1]) / (jnp.pi * (outer**2 - inner**2))
        squares = (positions[0] - centre[0]) ** 2 + (positions[1] - centre[1]) ** 2
        distance = jnp.sqrt(jnp.maximum(squares / dx**2, 1e-12))
        weights = jnp.exp(interpolate_evenly(jnp.log(jnp.maximum(rings, tiny)), distance * _RADII_PER_CELL))
        down, across = (jnp.maximum(1 - jnp.abs(positions[axis] - centre[axis]) / dx, 0) for axis in (0, 1))
        weights = jnp.where(weights > tiny**0.9, weights, 0) + (1 - beyond[0, 0]) * down * across
        # Cells do not tile rings exactly. Within a wide disc the true mass is known, and sets the scale.
        edge = jnp.maximum(reach - jnp.abs(centre).max() / dx, 1)
        within = 1 - family.survival(edge * cell, *parameters)
        found = jnp.sum(weights * jnp.clip(edge - distance + 0.5, 0, 1))
        return weights * (within / jnp.where(found > 0, found, 1))

    mass_beyond = family.survival(jnp.maximum(reach * dx - jnp.abs(drift).max(), dx), *parameters)
    weights = moment_matched(integrate_cells, positions, drift, family.variance(*parameters), mass_beyond)
    return jnp.where(mass_beyond < NEGLIGIBLE_MASS, with_mass(weights, 1), weights)

"""Weights for a kernel that is narrower than a cell.

An individual starts anywhere in its cell and counts in the cell where it lands. Along each axis, a move of z cells
then ends j cells away with probability max(1 − |z − j|, 0), and the weight of j is the mean of that over the kernel.
This keeps the kernel's mass and mean. It adds to its variance, so a front on such cells is too fast.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._numerics.kernels.line import Family
from spread._numerics.kernels.plane_weights import interpolate_evenly

_NEAR = 8  # cells: up to here, the mean is taken over thin bands of distance
_BEARINGS = 256
_STARTS_PER_AXIS = 3  # further out, where the kernel is smooth, it is taken over this many starting points per axis


def _band_edges(furthest: float) -> Array:
    """In cells: closest together near zero, where a narrow kernel has its mass."""
    return jnp.asarray(np.concatenate([np.geomspace(1e-6, 0.5, 400), np.arange(0.52, furthest, 0.02)]), float)


def _bands(edges: Array, survival: Array, whole: float) -> tuple[Array, Array]:
    """The middle of each band of distance and its probability, from the `survival` function at its edges."""
    middles = jnp.append(0, (edges[:-1] + edges[1:]) / 2)
    return middles, jnp.maximum(-jnp.diff(survival, prepend=whole), 0)


def _landings(moves: Array) -> Array:
    """(moves, near cells): the probability that each move ends in each cell."""
    return jnp.maximum(1 - jnp.abs(moves[:, None] - jnp.arange(-_NEAR, _NEAR + 1)), 0)


def _near_cells(offsets: Array, shift: Array) -> tuple[Array, Array]:
    """Each offset's index among the near cells, which are centred on `shift`, and whether it is one of them."""
    return jnp.clip(offsets - shift + _NEAR, 0, 2 * _NEAR).astype(int), jnp.abs(offsets - shift) <= _NEAR


def coarse_line_weights(family: Family, parameters: Sequence[Any], drift: Array, dx: Array, offsets: Array) -> Array:
    """The probability of landing each of `offsets` cells away."""
    shift, drift_in_cells = jnp.round(drift / dx), drift / dx
    edges = _band_edges(_NEAR + 2)
    moves, probabilities = _bands(edges, family.tail(edges * dx, *parameters), 0.5)
    near = probabilities @ (_landings(drift_in_cells - shift + moves) + _landings(drift_in_cells - shift - moves))
    starts, shares = (jnp.asarray(part / 2, float) for part in np.polynomial.legendre.leggauss(_STARTS_PER_AXIS))
    walls = jnp.append(offsets, offsets[-1] + 1) - 0.5 - drift_in_cells - starts[:, None]
    far = shares @ jnp.abs(jnp.diff(family.tail(jnp.maximum(jnp.abs(walls), 1) * dx, *parameters)))
    index, is_near = _near_cells(offsets, shift)
    return _at_most_one(jnp.where(is_near, near[index], far))


def coarse_plane_weights(family: Family, parameters: Sequence[Any], drift: Array, dx: Array, offsets: Array) -> Array:
    """(y, x): the probability of landing each of `offsets` cells away. `drift` is (along y, along x)."""
    shift, drift_in_cells = jnp.round(drift / dx), drift / dx
    edges = _band_edges((_NEAR + 2) * 2**0.5)
    moves, probabilities = _bands(edges, family.survival(edges * dx, *parameters), 1.0)

    def add(near: Array, bearing: Array) -> tuple[Array, None]:
        down = _landings(drift_in_cells[0] - shift[0] + moves * jnp.sin(bearing))
        across = _landings(drift_in_cells[1] - shift[1] + moves * jnp.cos(bearing))
        return near + (down.T * probabilities) @ across / _BEARINGS, None

    bearings = (jnp.arange(_BEARINGS, dtype=float) + 0.5) * (2 * jnp.pi / _BEARINGS)
    near = jax.lax.scan(add, jnp.zeros((2 * _NEAR + 1,) * 2), bearings)[0]
    (row, is_near_row), (column, is_near_column) = (_near_cells(offsets, own) for own in shift)
    far = _far_in_the_plane(family, parameters, drift_in_cells, dx, offsets)
    return _at_most_one(jnp.where(is_near_row[:, None] & is_near_column, near[row][:, column], far))


def _far_in_the_plane(
    family: Family, parameters: Sequence[Any], drift_in_cells: Array, dx: Array, offsets: Array
) -> Array:
    """The kernel's density per cell, averaged over four points.

    They are offset by ±1/√6 cells, since uniform positions in the first cell and in the last add a variance of 1/6.
    """
    radii = _NEAR - 1 + jnp.arange(12 * len(offsets) // 2 + 2, dtype=float) / 4
    survival = family.smooth_survival(jnp.stack([radii - 1 / 8, radii + 1 / 8]) * dx, dx, *parameters)
    tiny = jnp.finfo(radii.dtype).tiny
    log_density = jnp.log(jnp.maximum((survival[0] - survival[1]) / (jnp.pi * radii / 2), tiny))
    far = jnp.zeros((len(offsets),) * 2)
    for down, across in 6**-0.5 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]):
        squares = (offsets[:, None] - drift_in_cells[0] + float(down)) ** 2 + (
            offsets - drift_in_cells[1] + float(across)
        ) ** 2
        far += jnp.exp(interpolate_evenly(log_density, 4 * (jnp.sqrt(squares + 1e-12) - radii[0]))) / 4
    return jnp.where(far > tiny**0.5, far, 0)


def _at_most_one(weights: Array) -> Array:
    return weights / jnp.maximum(weights.sum(), 1)

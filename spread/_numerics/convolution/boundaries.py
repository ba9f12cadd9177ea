"""Ends of a grid. Each point is the middle of a cell, so a wall stands half a cell beyond the last point.

Individuals move as if there were no ends. Those that land outside are then lost (absorbing), mirrored back
(reflecting) or brought in at the other end (periodic).
"""

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.convolution.blocks import in_blocks


def period_of(length: int, boundary: str) -> int:
    """Moves that differ by this many cells end in the same place."""
    return 2 * length if boundary == "reflecting" else length


def wrap(values: Array, first: int, period: int, axis: int) -> Array:
    """Sum the cells whose indices are equal modulo `period`. Indices start at `first`, and the result's at 0."""
    widths = [(first % period * (k == axis), 0) for k in range(values.ndim)]
    return in_blocks(jnp.pad(values, widths), period, axis).sum(axis=axis)


def onto_grid(values: Array, first: int, length: int, boundary: str, axis: int = 0) -> Array:
    """Apply the boundary to arrivals whose indices start at `first`, giving the grid's cells 0 to `length` − 1."""
    if boundary == "absorbing":
        return jax.lax.slice_in_dim(values, -first, length - first, axis=axis)
    wrapped = wrap(values, first, period_of(length, boundary), axis)
    if boundary == "periodic":
        return wrapped
    direct, mirrored = jnp.split(wrapped, 2, axis=axis)
    return direct + jnp.flip(mirrored, axis)


def wrap_kernel(weights: Array, period: int, reach: int, axis: int) -> Array:
    """The same moves on a ring, each by its shorter way round, as weights from −`reach` to `reach`."""
    own = weights.shape[axis] // 2
    if own <= period // 2:
        first, short = -own, weights
    else:
        first, short = -(period // 2), wrap(weights, period // 2 - own, period, axis)
    widths = [(0, 0)] * weights.ndim
    widths[axis] = (reach + first, reach + 1 - first - short.shape[axis])
    return jnp.pad(short, widths)

"""Cutting an axis into blocks of equal length."""

import jax.numpy as jnp
from jax import Array


def block_count(length: int, block: int) -> int:
    return -(-length // block)


def in_blocks(values: Array, block: int, axis: int = -1, spare: int = 0) -> Array:
    """Split `axis` into (blocks, block), with zeros to fill the last block and `spare` blocks at each end."""
    axis %= values.ndim
    length = values.shape[axis]
    widths = [(0, 0)] * values.ndim
    widths[axis] = (spare * block, spare * block + -length % block)
    return jnp.pad(values, widths).reshape(*values.shape[:axis], -1, block, *values.shape[axis + 1 :])

"""Convolution by direct sums: out[i] = Σ_j weights[i − j]·values[j].

The sums are arranged as products with small Toeplitz blocks. No term is negative, so the far tail keeps its
relative accuracy.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._numerics.convolution.blocks import block_count, in_blocks

BLOCK = 32


def toeplitz_blocks(weights: Array, block: int = BLOCK) -> Array:
    """From weights (..., 2·reach + 1), the (..., bands, from, to) blocks that carry each block to its neighbours."""
    reach = weights.shape[-1] // 2
    bands = block_count(reach, block)
    cell = np.arange(block)
    lags = jnp.arange(bands, -bands - 1, -1)[:, None, None] * block + (cell[None] - cell[:, None])
    return jnp.where(jnp.abs(lags) <= reach, weights[..., jnp.clip(lags + reach, 0, 2 * reach)], 0)


def convolve_line(values: Array, blocks: Array, reach: Any) -> Array:
    """Only the bands within `reach` cells are summed. `reach` may be traced, so a wider kernel needs no new program."""
    spare, count = len(blocks) // 2, block_count(len(values), BLOCK)
    padded, bands = in_blocks(values, BLOCK, spare=spare), block_count(reach, BLOCK)

    def add(band: Array, sums: Array) -> Array:
        return sums + jax.lax.dynamic_slice_in_dim(padded, band, count) @ blocks[band]

    sums = jax.lax.fori_loop(spare - bands, spare + bands + 1, add, jnp.zeros((count, BLOCK)))
    return sums.reshape(-1)[: len(values)]


def convolve_rows(values: Array, blocks: Array) -> Array:
    """Convolve each row of a (y, x) array along x."""
    (rows, length), (bands, block, _) = values.shape, blocks.shape
    padded, count = in_blocks(values, block, spare=bands // 2), block_count(length, block)
    windows = jnp.concatenate([padded[:, band : band + count] for band in range(bands)], axis=-1)
    return (windows.reshape(-1, bands * block) @ blocks.reshape(-1, block)).reshape(rows, -1)[:, :length]


def convolve_columns(values: Array, blocks: Array) -> Array:
    """Convolve each column of a (y, x) array along y."""
    (length, columns), (bands, block, _) = values.shape, blocks.shape
    padded = in_blocks(values, block, axis=0, spare=bands // 2).reshape(-1, columns)
    stencil = blocks.reshape(-1, block).T

    def one_block(start: Array) -> Array:
        return stencil @ jax.lax.dynamic_slice_in_dim(padded, start, bands * block)

    return jax.lax.map(one_block, jnp.arange(0, length, block)).reshape(-1, columns)[:length]


def convolve_plane(values: Array, blocks: Array) -> Array:
    """Convolve a (y, x) array with a kernel that is not separable, given as the Toeplitz blocks of each of its rows."""
    reach = len(blocks) // 2
    padded = jnp.pad(values, ((reach, reach), (0, 0)))

    def add(row: Array, sums: Array) -> Array:
        return sums + convolve_rows(jax.lax.dynamic_slice_in_dim(padded, 2 * reach - row, len(values)), blocks[row])

    return jax.lax.fori_loop(0, len(blocks), add, jnp.zeros_like(values))

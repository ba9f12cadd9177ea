"""FFT convolution that is accurate in the far tail, on a line or in the plane.

One FFT over the whole grid leaves round-off of 1e-16 of the *largest* density everywhere, and an invader
grows from that. Here both the density and the kernel are cut into short blocks, and each pair of blocks
meets in an FFT of its own. Round-off in a cell is then 1e-16 of what arrives within two blocks of it,
whatever the shape of the population, and a value below that bound is zero. The pairs that land on one
block are added up as spectra, so each block takes one transform each way.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.convolution.blocks import block_count, in_blocks

_AT_ONCE = 4  # kernel blocks that one pass over the spectra takes


def _spectra(values: Array, block: int) -> Array:
    """(blocks along each axis..., frequencies along each axis...)."""
    axes = values.ndim
    for axis in range(axes):
        values = in_blocks(values, block, axis=2 * axis)
    tiles = values.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2))
    return jnp.fft.rfftn(tiles, (2 * block,) * axes, range(axes, 2 * axes))


def _blocks_each_way(reach: Any, block: int) -> Any:
    return block_count(reach + 1, block * _AT_ONCE // 2) * (_AT_ONCE // 2)


def kernel_spectra(weights: Array, block: int) -> Array:
    """From weights with 2·reach + 1 cells along each axis."""
    reach = weights.shape[0] // 2
    room = _blocks_each_way(reach, block) * block - reach
    return _spectra(jnp.pad(weights, [(room, room - 1)] * weights.ndim), block)


def convolve(values: Array, kernel: Array, reach: Any = None) -> Array:
    """Only kernel blocks within `reach` cells are used. It may be traced, so a wider kernel needs no new program."""
    axes, block, spare = values.ndim, kernel.shape[-1] - 1, kernel.shape[0] // 2
    used = spare if reach is None else jnp.minimum(_blocks_each_way(reach, block), spare)
    spectra = _spectra(values, block)
    # The block before the first spills into it, so there is one more block of output than of input.
    shape = (*(count + 1 for count in spectra.shape[:axes]), *spectra.shape[axes:])
    padded = jnp.pad(spectra, [(spare, spare)] * axes + [(0, 0)] * axes)
    passes = 2 * used // _AT_ONCE

    def add(number: Array, sums: Array) -> Array:
        first = spare - used
        for k in range(_AT_ONCE):
            at = (first + number // passes, first + number % passes * _AT_ONCE + k)[-axes:]
            start = [2 * spare - 1 - index for index in at] + [0 * at[0]] * axes
            sums += jax.lax.dynamic_slice(padded, start, shape, allow_negative_indices=False) * kernel[at]
        return sums

    sums = jax.lax.fori_loop(0, passes * (2 * used) ** (axes - 1), add, jnp.zeros(shape, spectra.dtype))
    tiles = jnp.fft.irfftn(sums, (2 * block,) * axes, range(axes, 2 * axes))
    # The zero frequency is the sum of the tile, and bounds its round-off.
    precision = jnp.finfo(tiles.dtype)
    noise = 4 * precision.eps * sums[(..., *[slice(1)] * axes)].real + precision.tiny / precision.eps
    tiles = jnp.where(tiles < noise, 0, tiles)
    for axis in range(axes):
        own, spilled = jnp.split(tiles, 2, axis=axes + axis)
        tiles = jax.lax.slice_in_dim(own, 1, None, axis=axis) + jax.lax.slice_in_dim(spilled, 0, -1, axis=axis)
    whole = tiles.transpose(*(k for axis in range(axes) for k in (axis, axes + axis)))
    return whole.reshape([count * block for count in tiles.shape[:axes]])[tuple(map(slice, values.shape))]

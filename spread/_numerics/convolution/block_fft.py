"""FFT convolution that is accurate in the far tail, on a line or in the plane.

    output block p = IFFT(Σ_q FFT(kernel block q)·FFT(density block p − q)), joined by overlap-add

One FFT over the whole grid leaves round-off of 1e-16 of the *largest* density everywhere, and an invader would
grow from that noise. With short blocks, round-off in a cell is 1e-16 of what arrives within two blocks of it,
whatever the shape of the population, and a value below that bound is set to zero. The sum is taken over spectra,
so each block needs one forward and one inverse transform.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.convolution.blocks import block_count, in_blocks

_BLOCKS_PER_PASS = 4  # kernel blocks that are applied in one pass over the spectra
_MOST_IN_ONE_PASS = 40  # a kernel on a line with no more blocks than this needs no loop


def _spectra(values: Array, block: int) -> Array:
    """The FFT of each zero-padded block, shaped (blocks along each axis..., frequencies along each axis...)."""
    axes = values.ndim
    for axis in range(axes):
        values = in_blocks(values, block, axis=2 * axis)
    tiles = values.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2))
    return jnp.fft.rfftn(tiles, (2 * block,) * axes, range(axes, 2 * axes))


def _blocks_each_way(reach: Any, block: int) -> Any:
    return block_count(reach + 1, block * _BLOCKS_PER_PASS // 2) * (_BLOCKS_PER_PASS // 2)


def kernel_spectra(weights: Array, block: int) -> Array:
    """The block spectra of a kernel whose weights have 2·reach + 1 cells along each axis."""
    reach = weights.shape[0] // 2
    padding = _blocks_each_way(reach, block) * block - reach
    return _spectra(jnp.pad(weights, [(padding, padding - 1)] * weights.ndim), block)


def convolve(values: Array, kernel: Array, reach: Any = None) -> Array:
    """`values` convolved with a kernel from `kernel_spectra`, using only its blocks within `reach` cells.

    `reach` may be traced, so a wider kernel needs no new program.
    """
    axes, block, spare = values.ndim, kernel.shape[-1] - 1, kernel.shape[0] // 2
    used = spare if reach is None else jnp.minimum(_blocks_each_way(reach, block), spare)
    spectra = _spectra(values, block)
    # The block before the first spills into it, so there is one more block of output than of input.
    shape = (*(count + 1 for count in spectra.shape[:axes]), *spectra.shape[axes:])
    padded = jnp.pad(spectra, [(spare, spare)] * axes + [(0, 0)] * axes)
    passes = 2 * used // _BLOCKS_PER_PASS

    def add(number: Array, sums: Array) -> Array:
        first = spare - used
        for k in range(_BLOCKS_PER_PASS):
            at = (first + number // passes, first + number % passes * _BLOCKS_PER_PASS + k)[-axes:]
            start = [2 * spare - 1 - index for index in at] + [0 * at[0]] * axes
            sums += jax.lax.dynamic_slice(padded, start, shape, allow_negative_indices=False) * kernel[at]
        return sums

    sums = jnp.zeros(shape, spectra.dtype)
    if axes == 1 and 2 * spare <= _MOST_IN_ONE_PASS:
        sums = sum((padded[start : start + shape[0]] * part for start, part in enumerate(kernel[::-1])), sums)
    else:
        sums = jax.lax.fori_loop(0, passes * (2 * used) ** (axes - 1), add, sums)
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

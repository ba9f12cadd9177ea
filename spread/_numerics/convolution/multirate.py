"""Convolution with a Gaussian that is many cells wide, by way of a coarser grid.

A Gaussian of standard deviation σ is two of σ/√2 in turn. What the first leaves is so smooth that every D-th cell
holds all of it:

    k(i − j) = D·Σ over m of g(i − m·D)·g(m·D − j), with a relative error of 2·exp(−π²σ²/2D²).

That takes D times fewer terms. Every term is positive, so the far tail keeps its relative accuracy.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from spread._numerics.convolution.blocks import block_count, in_blocks

_LEAST_STRIDE = 4
_DEVIATIONS_PER_STRIDE = 2.6  # puts the relative error under 1e-14
_POINTS_PER_BLOCK = 8  # of the coarse grid


def stride_for(deviation: float) -> int:
    """D for a standard deviation in cells: one of 4, 6, 8, 12, 16..., so that near values share a program; or 1."""
    widest = deviation / _DEVIATIONS_PER_STRIDE
    if widest < _LEAST_STRIDE:
        return 1
    power = 1 << math.floor(math.log2(widest))
    return power * 3 // 2 if widest >= 1.5 * power else power


def half_reach(reach: float, deviation: float) -> float:
    """How far each of the two Gaussians must reach, in cells, for all moves up to `reach` to be kept."""
    return reach / 2 + 4.2 * deviation


def convolution(deviation: Array, drift: Array, length: int, stride: int, reach: int) -> Callable[[Array], Array]:
    """On a line with absorbing ends. `deviation` and `drift` are in cells, and `reach` is that of `half_reach`."""
    block = stride * _POINTS_PER_BLOCK
    spare, count = block_count(reach, block), block_count(length, block)
    bands = 2 * spare + 1
    # From each cell of a block to each coarse point within reach of that block.
    lags = stride * (jnp.arange(bands * _POINTS_PER_BLOCK, dtype=float) - spare * _POINTS_PER_BLOCK)
    lags = lags - jnp.arange(block, dtype=float)[:, None]

    def half(moves: Array) -> Array:
        return jnp.exp(-(((moves - drift / 2) / deviation) ** 2)) / (deviation * math.sqrt(math.pi))

    down, up = half(lags), stride * half(-lags.T)

    def convolve(density: Array) -> Array:
        shares = (in_blocks(density, block) @ down).reshape(count, bands, _POINTS_PER_BLOCK)
        coarse = sum(jnp.pad(shares[:, band], ((band, bands - 1 - band), (0, 0))) for band in range(bands))
        windows = jnp.concatenate([jnp.asarray(coarse)[band : band + count] for band in range(bands)], axis=1)
        return (windows @ up).reshape(-1)[:length]

    return convolve

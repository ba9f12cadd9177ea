"""Convolution with exp(−decay·|j|), exactly and in O(N).

With a = exp(−decay), the result is f + b − values, from two first-order recursions:

    f[i] = values[i] + a·f[i − 1],    b[i] = values[i] + a·b[i + 1]

Within a block they are one small Toeplitz product. Between blocks they are the same recursions on one carry per
block. No term is negative, so the far tail keeps its relative accuracy.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.convolution.blocks import block_count, in_blocks

_BLOCK = 16
_CARRY_BLOCK = 32


class Recursion(NamedTuple):
    within: Array  # (block, block): exp(−decay·|i − j|)
    fading: Array  # (block,): what is left of a carry after 1, 2, ... cells
    levels: list[tuple[Array, Array]]  # the same pair, one-sided, for the carries at each coarser level


def recursion(decay: Array, length: int) -> Recursion:
    def powers(rate: Array, size: int) -> tuple[Array, Array, Array]:
        index = jnp.arange(size, dtype=float)
        lag = index[None] - index[:, None]
        return jnp.exp(-rate * jnp.abs(lag)), jnp.exp(-rate * (index + 1)), lag >= 0

    levels, rate, count = [], decay * _BLOCK, block_count(length, _BLOCK)
    while count > 1:
        both_ways, fading, forward = powers(rate, min(count, _CARRY_BLOCK))
        levels.append((jnp.where(forward, both_ways, 0), fading))
        rate, count = rate * _CARRY_BLOCK, block_count(count, _CARRY_BLOCK)
    return Recursion(*powers(decay, _BLOCK)[:2], levels)


def _carries(leaving: Array, levels: list[tuple[Array, Array]]) -> Array:
    """The carry into each block from all earlier ones, given what is `leaving` each block alone: (2, blocks)."""
    if not levels:
        return jnp.zeros_like(leaving)
    (within, fading), count = levels[0], leaving.shape[-1]
    sums = in_blocks(leaving, len(fading)) @ within
    if levels[1:]:
        sums += _carries(sums[..., -1], levels[1:])[..., None] * fading
    return jnp.pad(sums.reshape(len(leaving), -1)[:, : count - 1], ((0, 0), (1, 0)))


def geometric_sums(values: Array, plan: Recursion) -> Array:
    """Σ_j exp(−decay·|i − j|)·values[j] for each i."""
    # Every valid kernel takes the first branch. It is there to keep XLA from fusing the formulas that make
    # `values` into the short rows of the blocks.
    undefined = jnp.full(block_count(len(values), _BLOCK) * _BLOCK, jnp.nan, values.dtype)
    local, carried = jax.lax.cond(
        plan.fading[0] <= 1, _local_and_carried, lambda *_: (undefined, undefined), values, plan
    )
    return (local + carried)[: len(values)]


def _local_and_carried(values: Array, plan: Recursion) -> tuple[Array, Array]:
    """The sum over each cell's own block, and the sum over all other blocks."""
    local = in_blocks(values, _BLOCK) @ plan.within
    forward, backward = _carries(jnp.stack([local[:, -1], local[::-1, 0]]), plan.levels)
    # As a product, since XLA's own loops over rows as short as a block are not vectorised on a CPU.
    carried = jnp.stack([forward, backward[::-1]]).T @ jnp.stack([plan.fading, plan.fading[::-1]])
    return local.reshape(-1), carried.reshape(-1)

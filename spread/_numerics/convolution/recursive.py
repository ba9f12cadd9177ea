"""Convolution with exp(−decay·|j|), exactly and in O(N).

With a = exp(−decay), the result is f + b − values, from two first-order recursions:

    f[i] = values[i] + a·f[i − 1],    b[i] = values[i] + a·b[i + 1]

Within a block they are one small Toeplitz product. Between blocks they are the same recursions on one carry per
block. No term is negative, so the far tail keeps its relative accuracy.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.convolution.blocks import block_count, in_blocks

# The cells in a block, and the carries in a block of the next level. A GPU does best with few, large products.
_SIZES, _STATIC_SIZES = (16, 32), (64, 256)
_Result = TypeVar("_Result")


class Recursion(NamedTuple):
    within: Array  # (block, block): exp(−decay·|i − j|)
    fading: Array  # (block,): what is left of a carry after 1, 2, ... cells
    levels: list[tuple[Array, Array]]  # the same pair, one-sided, for the carries at each coarser level
    is_static: bool  # it has no conditional


def recursion(decay: Array, length: int, is_static: bool) -> Recursion:
    block, carries = _STATIC_SIZES if is_static else _SIZES

    def powers(rate: Array, size: int) -> tuple[Array, Array, Array]:
        index = jnp.arange(size, dtype=float)
        lag = index[None] - index[:, None]
        return jnp.exp(-rate * jnp.abs(lag)), jnp.exp(-rate * (index + 1)), lag >= 0

    levels, rate, count = [], decay * block, block_count(length, block)
    while count > 1:
        both_ways, fading, forward = powers(rate, min(count, carries))
        levels.append((jnp.where(forward, both_ways, 0), fading))
        rate, count = rate * carries, block_count(count, carries)
    return Recursion(*powers(decay, block)[:2], levels, is_static)


def _carries(leaving: Array, levels: list[tuple[Array, Array]]) -> Array:
    """The carry into each block from all earlier ones, given what is `leaving` each block alone: (2, blocks)."""
    if not levels:
        return jnp.zeros_like(leaving)
    (within, fading), count = levels[0], leaving.shape[-1]
    sums = in_blocks(leaving, len(fading)) @ within
    if levels[1:]:
        sums += _carries(sums[..., -1], levels[1:])[..., None] * fading
    return jnp.pad(sums.reshape(len(leaving), -1)[:, : count - 1], ((0, 0), (1, 0)))


def unfused(work: Callable[[Array], _Result], values: Array, plan: Recursion) -> _Result:
    """`work(values)`, such that XLA on a CPU cannot fuse the formulas that make `values` into slow, short loops."""
    if plan.is_static:
        return work(values)
    undefined = jax.tree.map(lambda like: jnp.full(like.shape, jnp.nan, like.dtype), jax.eval_shape(work, values))
    is_valid = plan.fading[0] <= 1  # true of every valid kernel, which XLA cannot know
    return jax.lax.cond(is_valid, lambda: work(values), lambda: undefined)


def geometric_sums(values: Array, plan: Recursion) -> Array:
    """Σ_j exp(−decay·|i − j|)·values[j] for each i."""
    return jnp.add(*unfused(partial(_local_and_carried, plan=plan), values, plan))[: len(values)]


def _local_and_carried(values: Array, plan: Recursion) -> tuple[Array, Array]:
    """The sum over each cell's own block, and the sum over all other blocks."""
    local = in_blocks(values, len(plan.fading)) @ plan.within
    forward, backward = _carries(jnp.stack([local[:, -1], local[::-1, 0]]), plan.levels)
    if plan.is_static:
        carried = forward[:, None] * plan.fading + backward[::-1, None] * plan.fading[::-1]
        return local.reshape(-1), carried.reshape(-1)
    # As a product, since XLA's own loops over rows as short as a block are not vectorised on a CPU.
    carried = jnp.stack([forward, backward[::-1]]).T @ jnp.stack([plan.fading, plan.fading[::-1]])
    return local.reshape(-1), carried.reshape(-1)

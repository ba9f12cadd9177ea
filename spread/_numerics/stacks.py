"""Arithmetic on stacks of square matrices, shaped (n, n, batch).

The batch is the last axis so that a CPU's vector lanes hold different matrices. Small sizes are unrolled,
because XLA fuses sums of slices into one loop and does not do so for reductions or tiny products.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

UNROLLED = 6


def _fold(pairwise: Callable[[Array, Array], Array], whole: Callable[..., Array], a: Array, axis: int) -> Array:
    if a.shape[axis] > UNROLLED:
        return whole(a, axis=axis)
    return functools.reduce(pairwise, jnp.unstack(a, axis=axis))


def total(a: Array, axis: int = 0) -> Array:
    return _fold(jnp.add, jnp.sum, a, axis)


def largest(a: Array, axis: int = 0) -> Array:
    return _fold(jnp.maximum, jnp.max, a, axis)


def smallest(a: Array, axis: int = 0) -> Array:
    return _fold(jnp.minimum, jnp.min, a, axis)


def some(a: Array, axis: int = 0) -> Array:
    return _fold(jnp.logical_or, jnp.any, a, axis)


def product(a: Array, b: Array) -> Array:
    if a.shape[1] > UNROLLED:
        return jnp.einsum("ikb,kjb->ijb", a, b, precision="highest")
    return functools.reduce(jnp.add, (a[:, k, None] * b[None, k] for k in range(a.shape[1])))


def transposed(a: Array) -> Array:
    return jnp.swapaxes(a, 0, 1)


def diagonal(a: Array) -> Array:
    if a.shape[0] > UNROLLED:
        return total(jnp.where(identity(a.shape[0]), a, 0))
    return jnp.stack([a[i, i] for i in range(a.shape[0])])


def identity(size: int) -> Array:
    return jnp.eye(size, dtype=bool)[:, :, None]


def first(mask: Array) -> Array:
    """`mask`, shaped (n, batch), with only its first true entry left in each column."""
    index = jnp.arange(mask.shape[0], dtype=jnp.int32)[:, None]
    return index == smallest(jnp.where(mask, index, mask.shape[0]))


def iterate(step: Callable[[Array], Array], start: Array, times: int) -> Array:
    """`start`, step(start), step(step(start)), ...: `times` + 1 arrays, stacked along a new first axis."""
    if times <= UNROLLED:
        return jnp.stack(functools.reduce(lambda seen, _: [*seen, step(seen[-1])], range(times), [start]))

    def advance(value: Array, _: Any) -> tuple[Array, Array]:
        return step(value), value

    return jax.lax.scan(advance, start, length=times + 1)[1]


def reachable(edges: Array) -> Array:
    """The transitive closure of `edges`, (to, from, batch). Every node counts as reachable from itself."""
    size = edges.shape[0]

    def double(_: Any, paths: Array) -> Array:
        return jnp.minimum(product(paths, paths), 1)

    doublings = max(size - 2, 0).bit_length()
    start = (edges | identity(size)).astype(jnp.float32)
    return jax.lax.fori_loop(0, doublings, double, start, unroll=size <= UNROLLED) > 0

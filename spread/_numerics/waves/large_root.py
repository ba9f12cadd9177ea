"""The Perron root of a large matrix H by inverse iteration, v ← (σ·I − H)⁻¹·v, in a few LU factorisations.

The shift σ is the Rayleigh quotient, kept within a bracket: the inverse is positive exactly when σ is above the root.
The root is certified by the Collatz-Wielandt bounds: for a positive v, min (H·v)/v ≤ ρ ≤ max (H·v)/v.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics import stacks
from spread._numerics.waves.fast_path import Root
from spread._numerics.waves.wave_matrix import WaveMatrix

_MOST_FACTORISATIONS = 40


class _Iterate(NamedTuple):
    right: Array
    left: Array
    low: Array
    high: Array
    root: Array
    converged: Array
    steps: Array


def _with_bounds(matrix: Array, right: Array, left: Array, low: Array, high: Array, steps: Array) -> _Iterate:
    tolerance = jnp.finfo(matrix.dtype).eps ** 0.85
    image = matrix @ right
    ratios, root = image / right, left @ image / (left @ right)
    converged = (jnp.abs(ratios - root) <= tolerance * root).all()
    converged &= (jnp.abs(left @ matrix - root * left) <= tolerance * root * left).all()
    return _Iterate(
        right, left, jnp.maximum(low, ratios.min()), jnp.minimum(high, ratios.max()), root, converged, steps
    )


def _improved(matrix: Array, now: _Iterate) -> _Iterate:
    above = 1 + jnp.finfo(matrix.dtype).eps ** 0.65  # exactly at the root, the system would be singular
    trusted = (now.low < now.root * above) & (now.root < now.high * above**10)
    shift = above * jnp.where(trusted, now.root, jnp.sqrt(now.low * now.high))
    # Scaled by the right vector and transposed, the system needs no pivoting, which keeps tiny entries accurate.
    system = shift * jnp.eye(len(matrix)) - matrix.T * now.right[:, None] * (1 / now.right)
    factors, _, order = jax.lax.linalg.lu(system)
    solve = partial(jax.lax.linalg.triangular_solve, factors, left_side=True)
    lower, upper = partial(solve, lower=True, unit_diagonal=True), partial(solve, lower=False)
    x, y, least = jnp.ones_like(now.right)[:, None], (now.left * now.right)[:, None], []
    for _ in range(2):
        x = x.at[order].set(lower(upper(x, transpose_a=True), transpose_a=True), unique_indices=True)
        y = upper(lower(y[order]))
        least.append(x.min())
        x, y = x / x.sum(), y / y.sum()
    is_above, usable = least[0] > 0, x.min() > 0
    right = jnp.where(usable, now.right * x[:, 0], now.right)
    left = jnp.where(usable, jnp.abs(y[:, 0]) / now.right, now.left)
    low, high = jnp.where(is_above, now.low, shift), jnp.where(is_above, jnp.minimum(now.high, shift), now.high)
    return _with_bounds(matrix, right / right.max(), left / left.max(), low, high, now.steps + 1)


def _one_root(member: tuple[Array, list[Array], Array, Array]) -> Root:
    rates, mgfs, right, left = member
    matrix = sum((part * mgf for part, mgf in zip(rates[1:], mgfs[1:], strict=True)), rates[0] * mgfs[0])
    found = jax.lax.while_loop(
        lambda now: ~now.converged & (now.root > 0) & (now.steps < _MOST_FACTORISATIONS),
        partial(_improved, matrix),
        _with_bounds(matrix, right, left, jnp.zeros(()), jnp.full((), jnp.inf, float), jnp.array(0)),
    )
    slopes = [found.left @ (part @ found.right) / (found.left @ found.right) for part in rates]
    return Root(found.root, found.right, found.left, slopes, found.converged & (found.root > 0))


def large_root(matrix: WaveMatrix, mgfs: list[Any], last: Root | None) -> Root:
    ones = jnp.ones_like(matrix.rates[0, 0])
    vectors = (ones, ones) if last is None else (last.right, last.left)
    members = jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), (matrix.rates, [m * ones[0] for m in mgfs], *vectors))
    # On a CPU, one matrix at a time stays in the cache, and no set iterates longer than it needs to.
    found = jax.lax.platform_dependent(members, cpu=partial(jax.lax.map, _one_root), default=jax.vmap(_one_root))
    return found._replace(right=stacks.transposed(found.right), left=stacks.transposed(found.left))

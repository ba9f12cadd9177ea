"""The linear speed of n_t = D·n_xx + J·n:

    c* = min over s > 0 of α(J + s²·D) / s,    with α the eigenvalue of largest real part.

J is irreducible with no negative entry off its diagonal, and D is diagonal. Matrices are (n, n, batch).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics import stacks
from spread._numerics.waves.perron import perron

_HALVINGS = 48


class Mode(NamedTuple):
    rate: Array  # α
    right: Array
    left: Array
    gradient: Array  # dα / d entry
    rounding: Array  # a bound on the round-off error in α


def leading_mode(matrix: Array) -> Mode:
    """α and its eigenvectors, from the Perron root of `matrix` with its diagonal shifted to be non-negative."""
    if len(matrix) == 1:
        ones = jnp.ones_like(matrix)
        return Mode(matrix[0, 0], ones[0], ones[0], ones, jnp.zeros_like(matrix[0, 0]))
    shift = -stacks.smallest(stacks.diagonal(matrix))
    found = perron(jnp.log(jnp.maximum(matrix + shift * stacks.identity(len(matrix)), 0))[None])
    root, outer = jnp.exp(found.log_root), found.left[:, None] * found.right[None]
    rounding = 8 * jnp.finfo(matrix.dtype).eps * (root + jnp.abs(shift))
    return Mode(root - shift, found.right, found.left, outer / stacks.total(stacks.diagonal(outer)), rounding)


def minimal_speed(jacobian: Array, diffusion: Array, rest: Mode) -> tuple[Array, Mode]:
    """s* and the mode there, given the growing mode at s = 0. `diffusion` is (n, batch)."""

    def mode_at(square: Array) -> Mode:
        return leading_mode(jacobian + square * diffusion * stacks.identity(len(jacobian)))

    def slope(mode: Mode) -> Array:
        """dα / d(s²): the diffusion coefficients, weighted by the product of the left and right eigenvectors."""
        return stacks.total(stacks.diagonal(mode.gradient) * diffusion)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(bracket[0]) * jnp.sqrt(bracket[1])
        mode = mode_at(middle)
        is_past = 2 * middle * slope(mode) > mode.rate
        return jnp.where(is_past, bracket[0], middle), jnp.where(is_past, middle, bracket[1])

    # At the minimum 2·s²·slope = α. With α ≥ α(0) and slope ≤ max D, that gives the lower bound on s². The upper one
    # follows from the convexity of α in s², and is exact for one population.
    low, high = rest.rate / (2 * stacks.largest(diffusion)), rest.rate / slope(rest)
    square = jax.lax.fori_loop(0, _HALVINGS, halve, (low, high))[0] if len(jacobian) > 1 else high
    return jnp.sqrt(square), mode_at(square)

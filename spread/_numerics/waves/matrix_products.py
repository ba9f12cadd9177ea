"""Growth rates of products of non-negative matrices A_t, in a cycle of T steps and along random sequences:

    log ρ(A_T ··· A_1),    and the Lyapunov exponent lim (1/t)·log ‖A_t ··· A_1·n‖.

Matrices are the logarithms of their entries, (to, from, batch), so that no product overflows or loses a small
entry. `LOG_ZERO` stands for the logarithm of zero, since derivatives through infinities are NaN.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._numerics import stacks
from spread._numerics.waves.perron import Perron, perron

LOG_ZERO = -1e30


def log_total(logs: Array, axis: int = 0) -> Array:
    """log Σ exp(`logs`) along `axis`."""
    top = jax.lax.stop_gradient(stacks.largest(logs, axis))
    return jnp.maximum(top + jnp.log(stacks.total(jnp.exp(logs - jnp.expand_dims(top, axis)), axis)), LOG_ZERO)


def log_product(a: Array, b: Array) -> Array:
    return log_total(a[:, :, None] + b[None], 1)


def log_power(matrices: Array, exponents: Array, most: int) -> Array:
    """Each matrix to its own power, from 1 to `most`, by squaring."""

    def next_bit(bit: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, square = state
        return jnp.where((exponents - 1) >> bit & 1, log_product(power, square), power), log_product(square, square)

    bits = (most - 1).bit_length()
    return jax.lax.fori_loop(0, bits, next_bit, (matrices, matrices))[0] if bits else matrices


def _perron(matrix: Array) -> Perron:
    return perron(jnp.where(matrix > LOG_ZERO / 2, matrix, -jnp.inf)[None])


@jax.custom_jvp
def _log_root(matrix: Array) -> Array:
    return _perron(matrix).log_root[0]


@_log_root.defjvp
def _log_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    found = _perron(matrix)
    flows = jnp.exp(matrix + found.balance.log_factor) * stacks.transposed(found.projector)
    return found.log_root[0], jnp.sum(flows * change) / jnp.sum(flows)


def cycle_growth(matrices: Array) -> Array:
    """The logarithm of the Perron root of their product, in which the first matrix acts first."""
    in_turn = jnp.moveaxis(matrices, -1, 0)[..., None]
    return _log_root(jax.lax.scan(lambda whole, one: (log_product(one, whole), None), in_turn[0], in_turn[1:])[0])


def sequence_growth(matrices_of: Callable[[Any], Array], inputs: Any, start: Array, sequences: int) -> Array:
    """The logarithm of the growth of exp(`start`) at each step, (steps, sequences).

    `matrices_of` takes one step's slice of `inputs` and gives a matrix for each sequence.
    """

    def advance(vector: Array, now: Any) -> tuple[Array, Array]:
        vector = log_product(matrices_of(now), vector)
        growth = log_total(vector[:, 0])
        # A sequence that has died starts afresh; its growth at this step records the death.
        return jnp.where(growth > LOG_ZERO / 2, vector - growth, 0), growth

    return jax.lax.scan(advance, jnp.tile(start[:, None, None], sequences), inputs)[1]


def same_cyclic_class(edges: Array) -> Array:
    """Whether two stages of an irreducible pattern are in the same cyclic class, (n, n).

    In an imprimitive pattern they need not be: the cohorts of a strict biennial never meet.
    """

    def square(_: Any, paths: Array) -> Array:
        return jnp.minimum(paths @ paths, 1)

    paths = jax.lax.fori_loop(0, 2 * len(edges).bit_length(), square, edges.astype(jnp.float32))
    return paths.T @ paths > 0


def windows(steps: int) -> np.ndarray:
    """Weights for the mean growth over the whole of a sequence, its earlier part and its later part, (3, steps).

    They leave out a burn-in at the start. Their tapered ends cancel the oscillation of a cyclic life
    cycle, which would bias a plain mean by the same amount in every sequence.
    """
    share = (np.arange(steps) + 0.5) / steps

    def between(start: float, stop: float) -> np.ndarray:
        return np.sin(np.pi / 2 * np.clip(8 * np.minimum(share - start, stop - share), 0, 1)) ** 2

    return np.stack([between(1 / 8, 1), between(1 / 8, 9 / 16), between(9 / 16, 1)])

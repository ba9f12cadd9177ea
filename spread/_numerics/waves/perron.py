"""The Perron root ρ and vectors of non-negative matrices, A·v = ρ·v and wᵀ·A = ρ·wᵀ, without `eig`.

A matrix is given by the logarithms of its entries, so that they may span any range. A diagonal similarity and a
scale bring its root between 1 and n. Repeated squaring of that matrix plus I/2 then converges to a multiple of the
projector v·wᵀ. The shift makes a cyclic matrix primitive, squaring overcomes a small spectral gap, and no term is
negative, so nothing cancels.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics import stacks

_SHIFT = 0.5


class Balance(NamedTuple):
    """The similarity and scale under which no entry exceeds 1, and some cycle consists of ones."""

    log_scale: Array  # (batch,)
    potential: Array  # (n, batch)

    @property
    def log_factor(self) -> Array:
        """What is added to the logarithm of each entry."""
        return self.potential[None] - self.potential[:, None] - self.log_scale


class Perron(NamedTuple):
    log_root: Array  # (batch,)
    shares: Array  # (parts, batch): d log root / d log part, which add up to 1
    balance: Balance
    projector: Array  # (n, n, batch): v·wᵀ of the balanced matrix, with entries that add up to 1

    def polished(self) -> "Perron":
        """Square further, so that even the tiniest entries of the vectors are free of the other eigenvectors."""

        def square(_: int, projector: Array) -> Array:
            power = stacks.product(projector, projector)
            return power * (1 / _entry_sum(power))

        return self._replace(projector=jax.lax.fori_loop(0, 5, square, self.projector))

    @property
    def right(self) -> Array:
        """The right vector, (n, batch), adding up to 1."""
        return _unbalanced(stacks.total(self.projector, 1), self.balance.potential)

    @property
    def left(self) -> Array:
        """The left vector, (n, batch), adding up to 1."""
        return _unbalanced(stacks.total(self.projector, 0), -self.balance.potential)

    @property
    def log_gradient(self) -> Array:
        """The logarithm of d log root / d entry, (n, n, batch)."""
        trace = stacks.total(stacks.diagonal(self.projector))
        balanced = jnp.log(stacks.transposed(self.projector) / trace)
        return balanced + self.balance.log_factor + self.balance.log_scale - self.log_root


def _unbalanced(vector: Array, potential: Array) -> Array:
    potential = jnp.where(vector > 0, potential, -jnp.inf)
    scaled = vector * jnp.exp(potential - stacks.largest(potential))
    return scaled / stacks.total(scaled)


def find_balance(log_matrix: Array) -> Balance:
    """Max-plus balancing: the scale is the largest cycle mean (Karp's algorithm), and potentials are longest paths."""
    size = log_matrix.shape[0]
    start = jnp.zeros_like(log_matrix[0])
    walks = stacks.iterate(lambda best: stacks.largest(log_matrix + best[None], 1), start, size)
    lengths = jnp.arange(size, dtype=log_matrix.dtype)[:, None, None]
    means = stacks.smallest((walks[size] - walks[:size]) / (size - lengths))
    mean = stacks.largest(jnp.where(walks[size] > -jnp.inf, means, -jnp.inf))
    mean = jnp.where(mean > -jnp.inf, mean, 0)  # without a cycle, any scale serves
    return Balance(mean, stacks.largest(walks[:size] - lengths * mean))


def _entry_sum(matrix: Array) -> Array:
    return stacks.total(stacks.total(matrix))


def _projector(matrix: Array) -> Array:
    precision = jnp.finfo(matrix.dtype)
    tolerance = float(precision.eps) ** 0.5  # the test is on the previous power, whose error is then squared

    def square_twice(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power, _, squarings = state
        half = stacks.product(power, power)
        half = half * (1 / _entry_sum(half))
        power = stacks.product(half, half)
        trace, size = stacks.total(stacks.diagonal(half)), _entry_sum(power)
        # A matrix of rank one is a multiple of its square. The trace also sees entries that scaling hides.
        unconverged = _entry_sum(jnp.abs(power - trace * half)) > tolerance * size
        unconverged |= jnp.abs(stacks.total(stacks.diagonal(power)) - trace**2) > tolerance * trace**2
        return power * (1 / size), unconverged.any(), squarings + 2

    shifted = matrix + _SHIFT * stacks.identity(matrix.shape[0])
    start = (stacks.product(shifted, shifted), jnp.array(True), jnp.array(0))
    # A repeated root never gives rank one; by then the power is exact to round-off all the same.
    return jax.lax.while_loop(lambda state: state[1] & (state[2] < precision.nmant + 6), square_twice, start)[0]


def perron(log_parts: Array) -> Perron:
    """The Perron root of the sum of exp(`log_parts`), which is shaped (parts, n, n, batch)."""
    balance = find_balance(stacks.largest(log_parts))
    parts = jnp.exp(log_parts + balance.log_factor)
    matrix = stacks.total(parts)
    projector = _projector(matrix) if matrix.shape[0] > 1 else jnp.ones_like(matrix)
    root = stacks.total(stacks.total(matrix) * stacks.total(projector, 1))
    flows = stacks.total(stacks.total(parts * stacks.transposed(projector), 1), 1)
    flow = stacks.total(flows)
    log_root = jnp.where(flow == 0, jnp.where(root < 0.5, -jnp.inf, jnp.log(root)), jnp.log(root))
    return Perron(balance.log_scale + log_root, flows / flow, balance, projector)

"""y(t − delay) for a batch of delay equations, from a ring buffer of the polynomials of their last steps."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.ode.runge_kutta import evaluate


class History(NamedTuple):
    spans: Array  # (batch, capacity, 2): each step's start and length
    polynomials: Array  # (batch, capacity, coefficients, ...)
    steps: Array  # (batch,): steps recorded, the overwritten ones too

    @classmethod
    def constant(cls, y: Array, capacity: int, coefficients: int) -> "History":
        """A past in which the state was always `y`."""
        batch = y.shape[-1]
        spans = jnp.zeros((batch, capacity, 2)).at[:, 0].set(jnp.array([-1.0, 1.0]))
        polynomials = jnp.zeros((batch, capacity, coefficients, *y.shape[:-1]))
        return cls(spans, polynomials.at[:, 0, 0].set(jnp.moveaxis(y, -1, 0)), jnp.ones(batch, jnp.int32))

    @property
    def capacity(self) -> int:
        return self.spans.shape[1]

    def _span(self, number: Array) -> Array:
        return self.spans[jnp.arange(len(self.steps)), number % self.capacity].T

    def recorded(self, t: Array, h: Array, polynomial: Sequence[Array], taken: Array) -> "History":
        where = jnp.arange(len(self.steps)), jnp.where(taken, self.steps % self.capacity, self.capacity)
        return History(
            self.spans.at[where].set(jnp.stack([t, h], axis=1), mode="drop"),
            self.polynomials.at[where].set(jnp.moveaxis(jnp.stack(polynomial), -1, 0), mode="drop"),
            self.steps + taken,
        )

    def has_forgotten(self, t: Array) -> Array:
        """Whether the step that holds time `t` has been overwritten."""
        return (self.steps > self.capacity) & (self._span(self.steps)[0] > t)

    def at(self, t: Array, side: Array) -> Array:
        """The state at `t`, from the step that holds the time `side`, which at a jump picks the left or right limit."""

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) // 2
            has_begun = self._span(middle)[0] <= side
            return jnp.where(has_begun, middle, bracket[0]), jnp.where(has_begun, bracket[1], middle)

        bracket = jnp.maximum(self.steps - self.capacity, 0), self.steps
        number = jax.lax.fori_loop(0, self.capacity.bit_length(), halve, bracket)[0]
        start, length = self._span(number)
        polynomial = jnp.moveaxis(self.polynomials[jnp.arange(len(number)), number % self.capacity], 0, -1)
        return evaluate(list(polynomial), (t - start) / length)

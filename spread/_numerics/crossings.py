"""The first and last times at which signals are above a level, found within the steps of an integration."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.runge_kutta import Method, Step, evaluate


class Visits(NamedTuple):
    first: Array  # infinity for a signal that has not been above its level
    last: Array  # and here minus infinity


class Watch(NamedTuple):
    signals: Callable[[Array], Array]  # a linear function of the state
    levels: Array

    def begin(self, y: Array) -> Visits:
        above = self.signals(y) > self.levels
        return Visits(jnp.where(above, jnp.zeros((), y.dtype), jnp.inf), jnp.where(above, 0, -jnp.array(jnp.inf)))

    def at_moment(self, visits: Visits, t: Array, y: Array) -> Visits:
        above = self.signals(y) > self.levels
        return Visits(jnp.where(above, jnp.minimum(visits.first, t), visits.first), jnp.where(above, t, visits.last))

    def over_step(self, visits: Visits, method: Method, step: Step, taken: Array) -> Visits:
        before = taken & (self.signals(step.y) > self.levels)
        after = taken & (self.signals(step.end) > self.levels)

        def crossing() -> Array:
            constant, *others = map(self.signals, method.polynomial(step))
            return step.t + step.h * _root([constant - self.levels, *others])

        matters = (before & ~after) | (after & ~before & jnp.isinf(visits.first))
        time = jax.lax.cond(matters.any(), crossing, lambda: jnp.zeros_like(visits.first))
        first = jnp.minimum(visits.first, jnp.where(before, step.t, jnp.where(after, time, jnp.inf)))
        return Visits(first, jnp.where(after, step.t + step.h, jnp.where(before, time, visits.last)))


def _root(polynomial: Sequence[Array]) -> Array:
    """Where in [0, 1] a polynomial changes sign, by Newton's method within a shrinking bracket."""
    derivative = [power * coefficient for power, coefficient in enumerate(polynomial)][1:]
    start = polynomial[0]

    def improve(_: int, state: Array) -> Array:
        low, guess, high = state
        value = evaluate(polynomial, guess)
        is_early = (value > 0) == (start > 0)
        low, high = jnp.where(is_early, guess, low), jnp.where(is_early, high, guess)
        newton = guess - value / evaluate(derivative, guess)
        return jnp.stack([low, jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), high])

    chord = jnp.clip(jnp.nan_to_num(-start / sum(polynomial[1:])), 0, 1)
    return jax.lax.fori_loop(0, 5, improve, jnp.stack([jnp.zeros_like(chord), chord, jnp.ones_like(chord)]))[1]

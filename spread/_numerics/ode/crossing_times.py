"""When signals first rise above a level, or last fall to it, within the steps of an integration.

The time is t + θ·h, where θ solves signal(y(θ)) = level on the interpolating polynomial of the step (t, h) that
holds the crossing. That polynomial is stored, and solved once when the run is over.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._numerics.ode.runge_kutta import Method, Step, evaluate

_ROOT_ITERATIONS = 12

# Applies a change to a value, and may skip it if no entry of the mask, its first argument, is true.
IfAny = Callable[[Array, Callable[[Any], Any], Any], Any]


class CrossingTimes(NamedTuple):
    """The step that holds each crossing. Arrays are shaped like the signals. A crossing by a jump has length 0."""

    start: Array  # infinity until the signal has crossed
    length: Array
    polynomial: Array  # with its terms along a first axis


class CrossingDetector(NamedTuple):
    signals: Callable[[Array], Array]  # a linear function of the state
    levels: Array
    rising: bool  # the first rise is wanted; otherwise the last fall

    def is_above(self, y: Array) -> Array:
        return self.signals(y) > self.levels

    def begin(self, method: Method, y: Array) -> CrossingTimes:
        zeros = jnp.zeros_like(self.signals(y))
        start = jnp.where(self.rising & self.is_above(y), zeros, jnp.inf)
        return CrossingTimes(start, zeros, jnp.broadcast_to(zeros, (method.terms, *zeros.shape)))

    def sees_a_change(self, step: Step, y: Array) -> Array:
        """Whether each signal changes sides in a step, or in the jumps after it that lead to `y`."""
        between = self.is_above(step.end)
        return (self.is_above(step.y) != between) | (between != self.is_above(y))

    def updated(
        self, known: CrossingTimes, step: Step, polynomial: Array, taken: Array, t: Array, y: Array, if_any: IfAny
    ) -> CrossingTimes:
        """`known`, with the crossings in a step and in the jumps that lead to `y`. `polynomial` is (terms, ...)."""
        before, between, after = (self.is_above(state) == self.rising for state in (step.y, step.end, y))
        is_open = taken & jnp.isinf(known.start) if self.rising else taken
        in_step, in_jump = is_open & ~before & between, is_open & ~between & after

        def record(known: CrossingTimes) -> CrossingTimes:
            return CrossingTimes(
                jnp.where(in_step, step.t, jnp.where(in_jump, t, known.start)),
                jnp.where(in_step, step.h, jnp.where(in_jump, 0, known.length)),
                jnp.where(in_step, jax.vmap(self.signals)(polynomial), known.polynomial),
            )

        return if_any(in_step | in_jump, record, known)


def crossing_times(detectors: Sequence[CrossingDetector], records: Sequence[CrossingTimes]) -> tuple[Array, ...]:
    """Each detector's times: infinity for a signal that never crossed in its direction.

    All are solved as one array, so that one loop is compiled.
    """
    if not detectors:
        return ()
    levels = [
        jnp.broadcast_to(one.levels, known.start.shape).ravel() for one, known in zip(detectors, records, strict=True)
    ]
    constant, *others = jnp.concatenate([known.polynomial.reshape(-1, known.start.size) for known in records], axis=1)
    fractions = jnp.split(_root([constant - jnp.concatenate(levels), *others]), np.cumsum(list(map(len, levels)))[:-1])
    return tuple(
        known.start + jnp.where(known.length > 0, known.length * fraction.reshape(known.start.shape), 0)
        for known, fraction in zip(records, fractions, strict=True)
    )


def _root(polynomial: Sequence[Array]) -> Array:
    """Where in [0, 1] a polynomial changes sign, by Newton's method within a shrinking bracket."""
    derivative = [power * coefficient for power, coefficient in enumerate(polynomial)][1:]
    start = polynomial[0]

    def improve(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, guess, high = bracket
        value = evaluate(polynomial, guess)
        is_early = (value > 0) == (start > 0)
        low, high = jnp.where(is_early, guess, low), jnp.where(is_early, high, guess)
        newton = guess - value / evaluate(derivative, guess)
        return low, jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), high

    zeros = jnp.zeros_like(start)
    return jax.lax.fori_loop(0, _ROOT_ITERATIONS, improve, (zeros, zeros + 0.5, zeros + 1))[1]

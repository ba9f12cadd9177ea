"""States saved at set times, read off the polynomials of the steps that pass them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.ode.event_times import simultaneity
from spread._numerics.ode.runge_kutta import Step, evaluate


class Snapshots(NamedTuple):
    done: Array  # (batch,): how many times are saved
    due: Array  # (batch,): the step that ends after this moment holds the next
    states: Array  # (batch, times, ...)


class Saves(NamedTuple):
    times: Any  # in order; the same for all members
    before: Any  # whether to save the state before any jump at that time, and not after it

    def _due(self, number: Array) -> Array:
        """A moment just beside a saved time, on the side that is wanted."""
        slack, times, before = 3 * simultaneity(self.times.dtype), self.times[number], self.before[number]
        beside = jnp.where(before, jnp.where(times > 0, times * (1 - slack), -1), times * (1 + slack))
        return jnp.where(number < len(self.times), beside, jnp.inf)

    def begin(self, y: Array) -> Snapshots:
        done = jnp.zeros(y.shape[-1], jnp.int32)
        return Snapshots(done, self._due(done), jnp.full((len(done), len(self.times), *y.shape[:-1]), jnp.nan, y.dtype))

    def updated(self, known: Snapshots, step: Step, polynomial: Sequence[Array], reached: Array) -> Snapshots:
        """With the times that each member's step passed on its way to `reached`."""

        def save_one(known: Snapshots) -> Snapshots:
            is_due = known.due < reached
            y = evaluate(polynomial, (self.times[known.done] - step.t) / jnp.where(step.h > 0, step.h, 1))
            where = jnp.arange(len(reached)), jnp.where(is_due, known.done, len(self.times))
            done = known.done + is_due
            return Snapshots(done, self._due(done), known.states.at[where].set(jnp.moveaxis(y, -1, 0), mode="drop"))

        return jax.lax.while_loop(lambda known: (known.due < reached).any(), save_one, known)

    def completed(self, known: Snapshots, y: Array) -> Array:
        """The states, with `y` at the times that no step passed."""
        is_left = jnp.arange(len(self.times)) >= known.done[:, None]
        return jnp.where(
            is_left.reshape(*is_left.shape, *[1] * (y.ndim - 1)), jnp.moveaxis(y, -1, 0)[:, None], known.states
        )

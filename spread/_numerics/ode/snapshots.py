"""States saved at set times: y(t + θ·h), from the interpolating polynomial of the step (t, h) that holds each time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.ode.event_times import simultaneity
from spread._numerics.ode.runge_kutta import Step, evaluate


class Snapshots(NamedTuple):
    done: Array  # (batch,): how many times are saved
    due: Array  # (batch,): the next state is saved by the first step that ends after this time
    states: Array  # (batch, times, ...)


class Saves(NamedTuple):
    times: Any  # in order; the same for all members
    before: Any  # whether to save the state before any jump at that time, and not after it

    def _due(self, index: Array) -> Array:
        """The saved time with this index, shifted slightly to the wanted side of any jump there."""
        slack, times, before = 3 * simultaneity(self.times.dtype), self.times[index], self.before[index]
        beside = jnp.where(before, jnp.where(times > 0, times * (1 - slack), -1), times * (1 + slack))
        return jnp.where(index < len(self.times), beside, jnp.inf)

    def begin(self, y: Array) -> Snapshots:
        done = jnp.zeros(y.shape[-1], jnp.int32)
        return Snapshots(done, self._due(done), jnp.full((len(done), len(self.times), *y.shape[:-1]), jnp.nan, y.dtype))

    def are_several_due(self, known: Snapshots, reached: Array) -> Array:
        """Whether each member has more than one state to save before the time `reached`."""
        return self._due(known.done + 1) < reached

    def with_next(self, known: Snapshots, step: Step, polynomial: Sequence[Array], reached: Array) -> Snapshots:
        """`known`, with each member's next state if its step passed that saved time before the time `reached`."""
        is_due = known.due < reached
        y = evaluate(polynomial, (self.times[known.done] - step.t) / jnp.where(step.h > 0, step.h, 1))
        where = jnp.arange(len(reached)), jnp.where(is_due, known.done, len(self.times))
        done = known.done + is_due
        return Snapshots(done, self._due(done), known.states.at[where].set(jnp.moveaxis(y, -1, 0), mode="drop"))

    def with_all(self, known: Snapshots, step: Step, polynomial: Sequence[Array], reached: Array) -> Snapshots:
        """`with_next`, until no state is due."""
        return jax.lax.while_loop(
            lambda known: (known.due < reached).any(),
            lambda known: self.with_next(known, step, polynomial, reached),
            known,
        )

    def completed(self, known: Snapshots, y: Array) -> Array:
        """The states, with `y` at the times that no step passed."""
        is_unsaved = jnp.arange(len(self.times)) >= known.done[:, None]
        return jnp.where(
            is_unsaved.reshape(*is_unsaved.shape, *[1] * (y.ndim - 1)), jnp.moveaxis(y, -1, 0)[:, None], known.states
        )

"""Integrates a batch of differential equations with jumps and delays. Each member keeps its own time and step.

States have the batch last. The result is differentiable in forward mode, with the choice of steps held fixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.tree_util import Partial

from spread._numerics import stacks
from spread._numerics.clocks import Clock, Listed, next_tick, simultaneity
from spread._numerics.crossings import Visits, Watch
from spread._numerics.history import History
from spread._numerics.runge_kutta import Method, Step, evaluate
from spread._status import Status

_MOST_GROWTH, _MOST_SHRINKAGE = 5.0, 0.2
_HEAD_START = 0.04  # the share of its steps that a member may spend before it must keep pace


class Jump(NamedTuple):
    """At each tick of `clock`, y becomes `apply(t, y)`. Without `apply`, a step merely ends there."""

    clock: Clock
    apply: Callable[[Array, Array], Array] | None = None


class Problem(NamedTuple):
    field: Any  # dy/dt of (t, y, the past states by delay), as a `jax.tree_util.Partial`
    y: Array
    duration: Array
    scale: Array  # the usual size of y; it broadcasts against y
    jumps: Sequence[Jump] = ()  # those that coincide happen in this order
    delays: Sequence[Array] = ()


@dataclass(frozen=True)
class Stepping:
    method: Method
    rtol: float
    atol: float | None = None  # by default, negligible beside the problem's scale
    longest: float | None = None  # the step of a method that is not adaptive
    max_steps: int = 500_000
    memory: int = 4096  # steps remembered for delays
    floor: bool = True  # y stops at zero


class Saves(NamedTuple):
    times: Array  # in order; the same for all members
    before: Array  # whether to save the state before any jump at that time, and not after it


class Solution(NamedTuple):
    y: Array
    t: Array
    status: Array
    saved: Array | None  # (batch, times, ...)
    visits: Visits | None


class _State(NamedTuple):
    t: Array
    y: Array
    proposal: Array
    running: Array
    undefined: Array  # whether the last attempt gave NaN
    steps: Array
    ticks: tuple[Array, ...]
    saved: tuple[Array, Array] | None  # how many times are done, and the states
    history: History | None
    visits: Visits | None


def _largest(a: Array) -> Array:
    flat = a.reshape(-1, a.shape[-1])
    return stacks.largest(flat)


def _held_at_zero(field: Any, is_empty: Array, t: Array, y: Array) -> Array:
    slope = field(t, jnp.where(y < 0, 0, y))
    return jnp.where(is_empty & (slope < 0), 0, slope)


def _without_past(field: Any, t: Array, y: Array) -> Array:
    return field(t, y, ())


def _with_echoes(problem: Problem) -> list[Jump]:
    """The start and each jump come back through a delay as ever smoother kinks, and steps should end on them."""
    jumps = list(problem.jumps)
    for delay in problem.delays:
        jumps.append(Jump(Listed(jnp.arange(1.0, 5)[:, None] * delay)))
        jumps += [Jump(jump.clock.delayed(turns * delay)) for jump in problem.jumps for turns in (1, 2, 3)]
    return jumps


class _Integration:
    def __init__(self, problem: Problem, stepping: Stepping, saves: Saves | None, watch: Watch | None) -> None:
        self.problem, self.stepping, self.saves, self.watch = problem, stepping, saves, watch
        self.method, self.jumps = stepping.method, _with_echoes(problem)
        self.numbers = jnp.finfo(problem.y.dtype)
        self.slack = simultaneity(problem.y.dtype)
        self.rtol = max(stepping.rtol, 16 * float(self.numbers.eps))
        self.scale = stop_gradient(problem.scale)
        self.atol = (stepping.atol or 1e-30 * self.scale) + jnp.asarray(1e4 * self.numbers.tiny)
        self.end = jnp.broadcast_to(problem.duration, problem.y.shape[-1:])
        self.totals = [jump.clock.ticks_until(self.end).astype(jnp.int32) for jump in self.jumps]
        self.longest = jnp.full_like(self.end, stepping.longest or jnp.inf)
        for delay in problem.delays:
            self.longest = jnp.minimum(self.longest, stop_gradient(jnp.where(delay > 0, delay, jnp.inf)))
        if saves is not None:
            # A state is saved by the step that passes its key. Keys lie just beside their times.
            sides = jnp.where(saves.before, 1 - 3 * self.slack, 1 + 3 * self.slack)
            self.keys = jnp.append(jnp.where(saves.before & (saves.times <= 0), -1, saves.times * sides), jnp.inf)

    def begin(self, valid: Array) -> _State:
        y, count = self.problem.y, jnp.zeros(self.end.shape, jnp.int32)
        saved = history = None
        if self.saves is not None:
            saved = count, jnp.full((len(count), len(self.saves.times), *y.shape[:-1]), jnp.nan, y.dtype)
        if self.problem.delays:
            history = History.constant(y, self.stepping.memory, len(self.method.dense) + 1)
        proposal = stop_gradient(self.end) / 64 if self.method.is_adaptive else self.longest
        visits = self.watch.begin(y) if self.watch else None
        ticks = (count,) * len(self.jumps)
        return _State(jnp.zeros_like(self.end), y, proposal, valid, ~valid, count, ticks, saved, history, visits)

    def field(self, state: _State, h: Array) -> Any:
        def with_past(t: Array, y: Array) -> Array:
            assert state.history is not None
            side = t + (state.t + h / 2 - t) * self.slack**0.4
            past = [jnp.where(d > 0, state.history.at(t - d, side - d), y) for d in self.problem.delays]
            return self.problem.field(t, y, tuple(jnp.where(y < 0, 0, y) for y in past))

        field = Partial(with_past) if self.problem.delays else Partial(_without_past, self.problem.field)
        return Partial(_held_at_zero, field, state.y <= 0) if self.stepping.floor else field

    def advance(self, state: _State) -> _State:
        """One attempt at a step by every member, and the jumps of those that arrive at one."""
        due = [next_tick(j.clock, n, total, self.end) for j, n, total in zip(self.jumps, state.ticks, self.totals)]  # noqa: B905
        stop = self.end
        for time in due + self.saving_stops(state):
            stop = jnp.where(time <= stop, time, stop)
        least = stop_gradient(jnp.maximum(8 * self.numbers.eps * state.t, 1e-30 * self.end)) + self.numbers.tiny
        proposal = jnp.minimum(jnp.maximum(state.proposal, least), self.longest)
        # Equal steps to the next stop leave no sliver before it.
        parts = stop_gradient(jnp.maximum(jnp.ceil((stop - state.t) / proposal - self.slack**0.4), 1))
        h = (stop - state.t) / parts
        step = self.method.step(self.field(state, h), state.t, state.y, h, self.rtol, self.atol)
        is_good, is_lost, proposal = self.judge(stop_gradient(step), proposal, proposal <= least)

        taken = state.running & is_good
        arrived = taken & (parts == 1)
        t = jnp.where(arrived, stop, jnp.where(taken, state.t + h, state.t))
        y = jnp.where(taken, jnp.where(self.stepping.floor & (step.end < 0), 0, step.end), state.y)
        ticks, going_on = [], t < self.end
        for jump, time, done, total in zip(self.jumps, due, state.ticks, self.totals, strict=True):
            fires = arrived & (time <= stop * (1 + self.slack))
            y = self.jumped(jump, fires, t, y)
            ticks.append(done + fires)
            going_on |= ticks[-1] < total

        steps = state.steps + ~arrived
        if self.method.is_adaptive:
            is_lost |= steps > self.stepping.max_steps * (_HEAD_START + t / self.end) + 4 * sum(ticks)
        history = state.history
        if history is not None:
            history = history.recorded(step.t, h, self.method.polynomial(step), taken & (h > 0))
            for delay in self.problem.delays:
                is_lost |= history.has_forgotten(t - delay)
        undefined = jnp.where(state.running, is_lost & jnp.isnan(_largest(step.end)), state.undefined)
        visits = self.watch.over_step(state.visits, self.method, step, taken) if self.watch and state.visits else None
        running = state.running & going_on & ~is_lost
        saved = state.saved and self.save(state.saved, step, jnp.where(taken, t, -jnp.inf))
        return _State(t, y, proposal, running, undefined, steps, tuple(ticks), saved, history, visits)

    def saving_stops(self, state: _State) -> list[Array]:
        """An implicit method's long steps cannot be interpolated well, so they end on the saved times."""
        if not (self.method.is_implicit and self.saves):
            return []
        times = jnp.append(self.saves.times, jnp.inf)
        return [times[jnp.searchsorted(times, stop_gradient(state.t) * (1 + self.slack), side="right")]]

    def judge(self, step: Step, proposal: Array, is_least: Array) -> tuple[Array, Array, Array]:
        """Whether each step is good, whether the member is past saving, and the next step to try."""
        if step.error is None:
            is_good = jnp.isfinite(_largest(jnp.abs(step.end)))
            return is_good, ~is_good, proposal
        # No step is short enough to keep relative accuracy where a formula switches on in an empty patch.
        atol = self.atol + jnp.where(is_least, self.rtol * self.scale, 0)
        allowed = atol + self.rtol * jnp.maximum(jnp.abs(step.y), jnp.abs(step.end))
        excess = _largest(jnp.where(jnp.isfinite(step.end), jnp.abs(step.error) / allowed, jnp.inf))
        factor = jnp.nan_to_num(0.9 * jnp.exp(-0.2 * jnp.log(excess)), nan=0)
        changed = step.h * jnp.clip(factor, _MOST_SHRINKAGE, _MOST_GROWTH)
        is_good = excess <= 1
        return is_good, is_least & ~is_good, jnp.where(factor >= _MOST_GROWTH, jnp.maximum(changed, proposal), changed)

    def jumped(self, jump: Jump, fires: Array, t: Array, y: Array) -> Array:
        apply = jump.apply
        if apply is None:
            return y

        def change(y: Array) -> Array:
            new = apply(t, y)
            return jnp.where(fires, jnp.where(self.stepping.floor & (new < 0), 0, new), y)

        return jax.lax.cond(fires.any(), change, lambda y: y, y)

    def save(self, saved: tuple[Array, Array], step: Step, reached: Array) -> tuple[Array, Array]:
        assert self.saves is not None
        times = self.saves.times

        def save_one(saved: tuple[Array, Array]) -> tuple[Array, Array]:
            done, states = saved
            is_due = self.keys[done] < reached
            fraction = (times[jnp.minimum(done, len(times) - 1)] - step.t) / jnp.where(step.h > 0, step.h, 1)
            y = evaluate(self.method.polynomial(step), fraction)
            y = jnp.moveaxis(jnp.where(self.stepping.floor & (y < 0), 0, y), -1, 0)
            return done + is_due, states.at[jnp.arange(len(done)), jnp.where(is_due, done, len(times))].set(
                y, mode="drop"
            )

        return jax.lax.while_loop(lambda saved: (self.keys[saved[0]] < reached).any(), save_one, saved)

    def conclude(self, state: _State, valid: Array) -> Solution:
        size = _largest(jnp.abs(state.y))
        has_ended = valid & (state.t >= self.end) & jnp.isfinite(size)
        for done, total in zip(state.ticks, self.totals, strict=True):
            has_ended &= done >= total
        rise = _largest(self.field(state, jnp.zeros_like(state.t))(state.t, state.y))
        explodes = (rise * state.t * self.numbers.eps**0.5 > size) | (size > self.numbers.max**0.25)
        fault = jnp.where(state.undefined | jnp.isnan(size), Status.INVALID, Status.NOT_CONVERGED)
        status = jnp.where(has_ended, Status.OK, jnp.where(valid & explodes, Status.BLOW_UP, fault))
        y, saved = jnp.where(has_ended, state.y, jnp.nan), None
        if state.saved is not None:
            done, states = state.saved
            is_left = (jnp.arange(states.shape[1]) >= done[:, None]).reshape(*states.shape[:2], *[1] * (y.ndim - 1))
            saved = jnp.where(is_left, jnp.moveaxis(y, -1, 0)[:, None], states)
        visits = self.watch.at_moment(state.visits, state.t, y) if self.watch and state.visits else None
        return Solution(y, state.t, status.astype(jnp.int8), saved, visits)


def integrate(
    problem: Problem, stepping: Stepping, valid: Array, saves: Saves | None = None, watch: Watch | None = None
) -> Solution:
    """Run the `valid` members from time 0 to just after any jump at the end. One that fails ends as NaN."""
    integration = _Integration(problem, stepping, saves, watch)
    state = jax.lax.while_loop(lambda state: state.running.any(), integration.advance, integration.begin(valid))
    return integration.conclude(state, valid)

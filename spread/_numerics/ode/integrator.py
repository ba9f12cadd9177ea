"""Integrates a batch of differential equations with jumps and delays. Each member keeps its own time and step.

States have the batch last, and stop at zero. The result is differentiable in forward mode, with the choice
of steps held fixed.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.tree_util import Partial

from spread._numerics import stacks
from spread._numerics.ode.crossing_times import CrossingDetector, CrossingTimes
from spread._numerics.ode.delay_history import History
from spread._numerics.ode.event_times import EventTimes, Listed, next_tick, simultaneity
from spread._numerics.ode.runge_kutta import Method, Step
from spread._numerics.ode.snapshots import Saves, Snapshots
from spread._status import Status

_MOST_GROWTH, _MOST_SHRINKAGE = 5.0, 0.2
_NEGLIGIBLE, _DEEPEST = 1e-30, 1e-150  # shares of the scale
DEEPEST_TROUGH = 1e7 * _DEEPEST  # down to this share of the scale, `follows_troughs` keeps its accuracy
_HEAD_START = 0.04  # the share of its steps that a member may spend before it must keep pace


class Jump(NamedTuple):
    """At each tick of `clock`, y becomes `apply(t, y)`. Without `apply`, a step merely ends there."""

    clock: EventTimes
    apply: Callable[[Array, Array], Array] | None = None


class Problem(NamedTuple):
    field: Any  # dy/dt of (t, y, the past states by delay), as a `jax.tree_util.Partial`
    y: Array
    duration: Array
    scale: Array  # the usual size of y; it broadcasts against y
    jumps: Sequence[Jump] = ()  # those that coincide happen in this order
    delays: Sequence[Array] = ()
    fastest: Array | None = None  # a known rate of decay, such as diffusion's, to which explicit steps must keep
    troughs_matter: Array | bool = True  # which parts of y `follows_troughs` applies to


@dataclass(frozen=True)
class Stepping:
    method: Method
    rtol: float
    atol: float | None = None  # by default, negligible beside the problem's scale
    longest: float | None = None  # the step of a method that is not adaptive
    max_steps: int = 500_000
    memory: int = 4096  # steps remembered for delays
    follows_troughs: bool = False  # what begins above zero keeps its relative accuracy far below that


class Solution(NamedTuple):
    y: Array
    t: Array
    status: Array
    saved: Array | None  # (batch, times, ...)
    passages: tuple[Array, ...]  # the times that each watch found


class Path(NamedTuple):
    """The steps that one member took."""

    lengths: Any  # (steps,)
    coefficients: Any  # (steps, terms, ...): of the state, as a polynomial in the fraction of the step
    jumped: Any  # (steps, jumps): which happened at the step's end


class _Records(NamedTuple):
    snapshots: Snapshots | None
    passages: tuple[CrossingTimes, ...]


class _State(NamedTuple):
    t: Array
    y: Array
    proposal: Array
    running: Array
    excess: Array  # the last attempt's error over what is allowed; NaN if a formula was undefined
    steps: Array
    ticks: tuple[Array, ...]
    history: History | None
    records: _Records


def _largest(a: Array) -> Array:
    flat = a.reshape(-1, a.shape[-1])
    return stacks.largest(flat)


def _next_step(h: Array, proposal: Array, excess: Array) -> Array:
    """A step that a stop cut short, and that was easy, leaves the proposal standing."""
    # XLA has a vectorised logarithm only in float32.
    factor = (0.9 * jnp.exp(-0.2 * jnp.log(excess.astype(jnp.float32)))).astype(h.dtype)
    changed = h * jnp.where(factor > _MOST_SHRINKAGE, jnp.minimum(factor, _MOST_GROWTH), _MOST_SHRINKAGE)
    return jnp.where(factor >= _MOST_GROWTH, jnp.maximum(changed, proposal), changed)


def _floored(y: Array) -> Array:
    return jnp.where(y < 0, 0, y)


def _held_at_zero(field: Any, is_empty: Array, t: Array, y: Array) -> Array:
    slope = field(t, _floored(y))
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
    def __init__(
        self, problem: Problem, stepping: Stepping, saves: Saves | None, watches: Sequence[CrossingDetector]
    ) -> None:
        self.problem, self.stepping, self.watches = problem, stepping, watches
        self.saves = saves and Saves(jnp.asarray(saves.times, problem.y.dtype), jnp.asarray(saves.before))
        self.method, self.jumps = stepping.method, _with_echoes(problem)
        self.numbers = jnp.finfo(problem.y.dtype)
        self.slack = simultaneity(problem.y.dtype)
        self.rtol = max(stepping.rtol, 16 * float(self.numbers.eps))
        self.scale = stop_gradient(problem.scale)
        # What begins empty fills as a high power of t, which no step can follow to relative accuracy for long.
        is_followed = (problem.y > 0) & problem.troughs_matter
        negligible = jnp.where(is_followed, _DEEPEST, _NEGLIGIBLE) if stepping.follows_troughs else _NEGLIGIBLE
        self.atol = (stepping.atol or negligible * self.scale) + jnp.asarray(1e4 * self.numbers.tiny)
        self.end = jnp.broadcast_to(problem.duration, problem.y.shape[-1:])
        self.totals = [jump.clock.ticks_until(self.end).astype(jnp.int32) for jump in self.jumps]
        self.stable = jnp.inf if problem.fastest is None else self.method.reach / stop_gradient(problem.fastest)
        self.longest = jnp.minimum(jnp.full_like(self.end, stepping.longest or jnp.inf), self.stable)
        for delay in problem.delays:
            self.longest = jnp.minimum(self.longest, stop_gradient(jnp.where(delay > 0, delay, jnp.inf)))

    def begin(self, valid: Array) -> _State:
        y, count, zeros = self.problem.y, jnp.zeros(self.end.shape, jnp.int32), jnp.zeros_like(self.end)
        history = History.constant(y, self.stepping.memory, self.method.terms) if self.problem.delays else None
        proposal = stop_gradient(self.end) / 64 if self.method.is_adaptive else self.longest
        snapshots = self.saves.begin(y) if self.saves else None
        records = _Records(snapshots, tuple(watch.begin(self.method, y) for watch in self.watches))
        return _State(zeros, y, proposal, valid, zeros, count, (count,) * len(self.jumps), history, records)

    def field(self, state: _State, h: Array) -> Any:
        def with_past(t: Array, y: Array) -> Array:
            assert state.history is not None
            side = t + (state.t + h / 2 - t) * self.slack**0.4
            past = [jnp.where(d > 0, state.history.at(t - d, side - d), y) for d in self.problem.delays]
            return self.problem.field(t, y, tuple(map(_floored, past)))

        field = Partial(with_past) if self.problem.delays else Partial(_without_past, self.problem.field)
        return Partial(_held_at_zero, field, state.y <= 0)

    def advance(self, state: _State) -> _State:
        return self.attempt(state)[0]

    def attempt(self, state: _State) -> tuple[_State, Step, Array]:
        """One attempt at a step by every member, and the jumps of those that arrive at one. Also, who took the step."""
        due = [next_tick(j.clock, n, total, self.end) for j, n, total in zip(self.jumps, state.ticks, self.totals)]  # noqa: B905
        stop = self.end
        for time in due + self.saving_stops(state):
            stop = jnp.where(time <= stop, time, stop)
        least = stop_gradient(jnp.maximum(8 * self.numbers.eps * state.t, 1e-30 * self.end)) + self.numbers.tiny
        proposal = jnp.minimum(jnp.maximum(state.proposal, least), self.longest)
        # Equal steps to the next stop leave no sliver before it.
        parts = stop_gradient(jnp.maximum(jnp.ceil((stop - state.t) / proposal - self.slack**0.4), 1))
        # The step is one that t can take exactly, or many short ones would drift from the clock.
        h = (state.t + (stop - state.t) / parts) - state.t
        step = self.method.step(self.field(state, h), state.t, state.y, h, self.rtol, self.atol)
        is_least = proposal <= least if self.method.is_adaptive else jnp.ones_like(state.running)
        excess = self.excess(stop_gradient(step), is_least)
        is_good = excess <= 1
        is_lost = is_least & ~is_good

        taken = state.running & is_good
        arrived = taken & (parts == 1)
        t = jnp.where(arrived, stop, jnp.where(taken, state.t + h, state.t))
        y = jnp.where(taken, _floored(step.end), state.y)
        ticks, going_on = [], t < self.end
        for jump, time, done, total in zip(self.jumps, due, state.ticks, self.totals, strict=True):
            fires = arrived & (time <= stop * (1 + self.slack))
            y = self.jumped(jump, fires, t, y)
            ticks.append(done + fires)
            going_on |= ticks[-1] < total

        steps = state.steps + (~arrived & (proposal < self.stable))
        if self.method.is_adaptive:
            proposal = _next_step(stop_gradient(h), proposal, excess)
            is_lost |= steps > self.stepping.max_steps * (_HEAD_START + t / self.end) + 4 * sum(ticks)
        history = state.history
        if history is not None:
            history = history.recorded(step.t, h, self.method.polynomial(step), taken & (h > 0))
            for delay in self.problem.delays:
                is_lost |= history.has_forgotten(t - delay)
        running, excess = state.running & going_on & ~is_lost, jnp.where(state.running, excess, state.excess)
        records = self.recorded(state.records, step, taken, t, y)
        return _State(t, y, proposal, running, excess, steps, tuple(ticks), history, records), step, taken

    def saving_stops(self, state: _State) -> list[Array]:
        """An implicit method's long steps cannot be interpolated well, so they end on the saved times."""
        if not (self.method.is_implicit and self.saves):
            return []
        times = jnp.append(self.saves.times, jnp.inf)
        return [times[jnp.searchsorted(times, stop_gradient(state.t) * (1 + self.slack), side="right")]]

    def excess(self, step: Step, is_least: Array) -> Array:
        if step.error is None:
            size = _largest(jnp.abs(step.end))
            return jnp.where(size < jnp.inf, 0, size)
        # No step is short enough to keep relative accuracy where a formula switches on in an empty patch.
        atol = self.atol + jnp.where(is_least, self.rtol * self.scale, 0)
        size = jnp.maximum(step.y, step.end)
        # A step that plunges far below zero has its stages there, and saw nothing of the way down.
        overshoot = jnp.where(is_least, 0, -1) * step.end - step.y
        error = jnp.maximum(jnp.abs(step.error), overshoot)
        return _largest(jnp.where(size < jnp.inf, error, size) / (atol + self.rtol * size))

    def jumped(self, jump: Jump, fires: Array, t: Array, y: Array) -> Array:
        apply = jump.apply
        if apply is None:
            return y

        return jax.lax.cond(fires.any(), lambda y: jnp.where(fires, _floored(apply(t, y)), y), lambda y: y, y)

    def recorded(self, records: _Records, step: Step, taken: Array, t: Array, y: Array) -> _Records:
        """Most steps hold nothing to record, and one test lets them skip it all."""
        signs = [stacks.some(watch.sees_a_change(step, y).reshape(-1, len(t))) for watch in self.watches]
        signs += [records.snapshots.due < t] if records.snapshots else []

        def record(records: _Records) -> _Records:
            snapshots, pairs = records.snapshots, zip(self.watches, records.passages, strict=True)
            if self.saves and snapshots:
                reached = jnp.where(taken, t, -jnp.inf)
                snapshots = self.saves.updated(snapshots, step, self.method.polynomial(step), reached)
            return _Records(snapshots, tuple(w.updated(known, self.method, step, taken, t, y) for w, known in pairs))

        if not signs:
            return records
        return jax.lax.cond(functools.reduce(jnp.logical_or, signs).any(), record, lambda records: records, records)

    def conclude(self, state: _State, valid: Array) -> Solution:
        size = _largest(jnp.abs(state.y))
        has_ended = valid & (state.t >= self.end) & jnp.isfinite(size)
        for done, total in zip(state.ticks, self.totals, strict=True):
            has_ended &= done >= total
        rise = _largest(self.field(state, jnp.zeros_like(state.t))(state.t, state.y))
        soars = (rise * state.t * self.numbers.eps**0.5 > size) & (size > _largest(self.problem.y))
        explodes = soars | (size > self.numbers.max**0.25)
        fault = jnp.where(~valid | jnp.isnan(state.excess + size), Status.INVALID, Status.NOT_CONVERGED)
        status = jnp.where(has_ended, Status.OK, jnp.where(valid & explodes, Status.BLOW_UP, fault))
        y, (snapshots, passages) = jnp.where(has_ended, state.y, jnp.nan), state.records
        saved = _floored(self.saves.completed(snapshots, y)) if self.saves and snapshots else None
        times = tuple(watch.times(known) for watch, known in zip(self.watches, passages, strict=True))
        return Solution(y, state.t, status.astype(jnp.int8), saved, times)


def integrate(
    problem: Problem,
    stepping: Stepping,
    valid: Array,
    saves: Saves | None = None,
    watches: Sequence[CrossingDetector] = (),
) -> Solution:
    """Run the `valid` members from time 0 to just after any jump at the end. One that fails ends as NaN."""
    integration = _Integration(problem, stepping, saves, watches)
    state = jax.lax.while_loop(lambda state: state.running.any(), integration.advance, integration.begin(valid))
    return integration.conclude(state, valid)


def integrate_and_test(
    problem: Problem, stepping: Stepping, valid: Array, test: Callable[[Step], Array]
) -> tuple[Solution, Array]:
    """`integrate`, and for each member whether `test` held of every step that it took."""
    integration = _Integration(problem, stepping, None, ())

    def advance(carried: tuple[_State, Array]) -> tuple[_State, Array]:
        state, step, taken = integration.attempt(carried[0])
        return state, carried[1] & (~taken | test(step))

    start = integration.begin(valid), jnp.ones_like(valid)
    state, held = jax.lax.while_loop(lambda carried: carried[0].running.any(), advance, start)
    return integration.conclude(state, valid), held


def integrate_path(problem: Problem, stepping: Stepping, room: int) -> tuple[Path, Array]:
    """The steps of a batch of one, and how many they are: none if the run fails, or takes more than `room`."""
    integration, valid = _Integration(problem, stepping, None, ()), jnp.ones(1, bool)

    def advance(carried: tuple[_State, Path, Array]) -> tuple[_State, Path, Array]:
        before, path, count = carried
        state, step, taken = integration.attempt(before)
        latest = step.h, jnp.stack(stepping.method.polynomial(step)), jnp.stack(state.ticks) > jnp.stack(before.ticks)
        path = Path(*(whole.at[count].set(part[..., 0]) for whole, part in zip(path, latest, strict=True)))
        return state, path, count + taken[0]

    coefficients = jnp.zeros((room, stepping.method.terms, *problem.y.shape[:-1]))
    empty = Path(jnp.zeros(room), coefficients, jnp.zeros((room, len(integration.jumps)), bool))
    start = integration.begin(valid), empty, jnp.zeros((), int)
    state, path, count = jax.lax.while_loop(lambda c: c[0].running[0] & (c[2] < room), advance, start)
    return path, jnp.where(integration.conclude(state, valid).status[0] == Status.OK, count, 0)

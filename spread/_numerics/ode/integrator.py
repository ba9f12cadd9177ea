"""Integrates a batch of differential equations with delays and jumps:

    dy/dt = f(t, y(t), y(t − delay), ...),    y → g(t, y) at set times.

Each member of the batch has its own time and step. A step is accepted if |error| ≤ atol + rtol·|y| in every
component. The next step is 0.9·h·(error ratio)^(−1/5), where that ratio is the largest error over its tolerance.

States have the batch last, and stop at zero. The result is differentiable in forward mode, with the choice
of steps held fixed.

A CPU skips the jumps and records that no member needs. A GPU would wait for the host at each such choice, so its
program is branchless: every attempt does all the work under masks, and takes the same steps.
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
from spread._numerics.ode.crossing_times import CrossingDetector, CrossingTimes, crossing_times
from spread._numerics.ode.delay_history import History
from spread._numerics.ode.event_times import EventTimes, Listed, next_tick, simultaneity
from spread._numerics.ode.runge_kutta import Method, Step
from spread._numerics.ode.snapshots import Saves, Snapshots
from spread._status import Status

_MAX_STEP_FACTOR, _MIN_STEP_FACTOR = 5.0, 0.2
_NEGLIGIBLE, _DEEPEST = 1e-30, 1e-150  # absolute tolerances, as fractions of the problem's scale
DEEPEST_TROUGH = 1e7 * _DEEPEST  # `follows_troughs` is accurate down to this fraction of the scale
_INITIAL_BUDGET = 0.04  # by time t, a member may have used max_steps·(this + t/duration) steps
_ATTEMPTS_PER_CHECK = 16  # in a branchless program, between checks that any member is still running
_ATTEMPTS_PER_REPORT = 256
_MOST_REDUCED, _FOLDS = 1024, 8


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
    fastest: Array | None = None  # a known decay rate, such as diffusion's, which limits a stable explicit step
    troughs_matter: Array | bool = True  # which parts of y `follows_troughs` applies to
    loosening: Array | float = 1.0  # the factor on rtol by which each member's steps are judged


@dataclass(frozen=True)
class Stepping:
    method: Method
    rtol: float
    atol: float | None = None  # by default, negligible beside the problem's scale
    longest: float | None = None  # the step of a method that is not adaptive
    max_steps: int = 500_000
    memory: int = 4096  # how many past steps are stored for delays
    follows_troughs: bool = False  # components that start positive keep their relative accuracy far below atol
    is_branchless: bool = False  # for a GPU


class Solution(NamedTuple):
    y: Array
    t: Array
    status: Array
    saved: Array | None  # (batch, times, ...)
    crossing_times: tuple[Array, ...]  # of each detector


class Path(NamedTuple):
    """The steps that one member took."""

    lengths: Any  # (steps,)
    coefficients: Any  # (steps, terms, ...): of the state, as a polynomial in the fraction of the step
    jumped: Any  # (steps, jumps): which happened at the step's end


class _Records(NamedTuple):
    snapshots: Snapshots | None
    crossings: tuple[CrossingTimes, ...]


class _State(NamedTuple):
    t: Array
    y: Array
    proposal: Array  # the length of the next step to attempt
    running: Array
    error_ratio: Array  # the last attempt's error over its tolerance; NaN if a formula was undefined
    steps: Array
    ticks: tuple[Array, ...]
    history: History | None
    records: _Records


def _largest(a: Array) -> Array:
    """(batch,). A long axis is first folded by elementwise maxima, which a CPU does far faster than a reduction."""
    flat = a.reshape(-1, a.shape[-1])
    while len(flat) > _MOST_REDUCED:
        length = -(-len(flat) // _FOLDS)
        starts = (min(fold * length, len(flat) - length) for fold in range(_FOLDS))  # the last may overlap
        flat = functools.reduce(jnp.maximum, [flat[start : start + length] for start in starts])
    return stacks.largest(flat)


def _next_step(h: Array, proposal: Array, error_ratio: Array) -> Array:
    """The next step's length. An accurate step that an event cut short does not reduce the earlier `proposal`."""
    # XLA has a vectorised logarithm only in float32.
    factor = (0.9 * jnp.exp(-0.2 * jnp.log(error_ratio.astype(jnp.float32)))).astype(h.dtype)
    changed = h * jnp.where(factor > _MIN_STEP_FACTOR, jnp.minimum(factor, _MAX_STEP_FACTOR), _MIN_STEP_FACTOR)
    return jnp.where(factor >= _MAX_STEP_FACTOR, jnp.maximum(changed, proposal), changed)


def _clipped_at_zero(y: Array) -> Array:
    return jnp.where(y < 0, 0, y)


def _held_at_zero(field: Any, is_empty: Array, t: Array, y: Array) -> Array:
    slope = field(t, _clipped_at_zero(y))
    return jnp.where(is_empty & (slope < 0), 0, slope)


def _stored(field: Any, t: Array, y: Array) -> Array:
    """XLA for a CPU would otherwise compute each slope again in every later stage."""
    return jax.lax.optimization_barrier(field(t, y))


def _without_past(field: Any, t: Array, y: Array) -> Array:
    return field(t, y, ())


def _with_discontinuities(problem: Problem) -> list[Jump]:
    """The problem's jumps, and stops at the discontinuities that delays propagate.

    A discontinuity at the start or at a jump recurs after each multiple of a delay, one derivative higher each time.
    A step that spanned one would lose its order of accuracy.
    """
    jumps = list(problem.jumps)
    for delay in problem.delays:
        jumps.append(Jump(Listed(jnp.arange(1.0, 5)[:, None] * delay)))
        jumps += [Jump(jump.clock.delayed(multiple * delay)) for jump in problem.jumps for multiple in (1, 2, 3)]
    return jumps


class _Integration:
    def __init__(
        self, problem: Problem, stepping: Stepping, saves: Saves | None, detectors: Sequence[CrossingDetector]
    ) -> None:
        self.problem, self.stepping, self.detectors = problem, stepping, detectors
        self.saves = saves and Saves(jnp.asarray(saves.times, problem.y.dtype), jnp.asarray(saves.before))
        self.method, self.jumps = stepping.method, _with_discontinuities(problem)
        self.precision = jnp.finfo(problem.y.dtype)
        self.slack = simultaneity(problem.y.dtype)
        self.rtol = max(stepping.rtol, 16 * float(self.precision.eps))
        self.scale = stop_gradient(problem.scale)
        # A component that starts at zero grows as a high power of t, for which relative accuracy is too costly.
        is_followed = (problem.y > 0) & problem.troughs_matter
        negligible = jnp.where(is_followed, _DEEPEST, _NEGLIGIBLE) if stepping.follows_troughs else _NEGLIGIBLE
        self.atol = (stepping.atol or negligible * self.scale) + jnp.asarray(1e4 * self.precision.tiny)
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
        records = _Records(snapshots, tuple(detector.begin(self.method, y) for detector in self.detectors))
        return _State(zeros, y, proposal, valid, zeros, count, (count,) * len(self.jumps), history, records)

    def field(self, state: _State, h: Array) -> Any:
        def with_past(t: Array, y: Array) -> Array:
            assert state.history is not None
            side = t + (state.t + h / 2 - t) * self.slack**0.4
            past = [jnp.where(d > 0, state.history.at(t - d, side - d), y) for d in self.problem.delays]
            return self.problem.field(t, y, tuple(map(_clipped_at_zero, past)))

        field = Partial(with_past) if self.problem.delays else Partial(_without_past, self.problem.field)
        field = Partial(_held_at_zero, field, state.y <= 0)
        return field if self.method.is_implicit or self.stepping.is_branchless else Partial(_stored, field)

    def if_any(self, mask: Array, change: Callable[[Any], Any], value: Any) -> Any:
        """`change(value)`, which must equal `value` if no entry of `mask` is true."""
        if self.stepping.is_branchless:
            return change(value)
        return jax.lax.cond(mask.any(), change, lambda value: value, value)

    def repeat(self, attempt: Callable[[Any], Any], is_running: Callable[[Any], Array], start: Any) -> Any:
        """Call `attempt` until `is_running` is false. Further attempts must change no result."""

        def several(carried: Any) -> Any:
            return jax.lax.fori_loop(0, _ATTEMPTS_PER_CHECK, lambda _, carried: attempt(carried), carried)

        return jax.lax.while_loop(is_running, several if self.stepping.is_branchless else attempt, start)

    def attempt(self, state: _State) -> tuple[_State, Step, Array]:
        """Attempt one step in every member, and apply the jumps that it reaches. Also gives which were accepted."""
        due = [next_tick(j.clock, n, total, self.end) for j, n, total in zip(self.jumps, state.ticks, self.totals)]  # noqa: B905
        stop = self.end
        for time in due + self.saving_stops(state):
            stop = jnp.where(time <= stop, time, stop)
        shortest = stop_gradient(jnp.maximum(8 * self.precision.eps * state.t, 1e-30 * self.end)) + self.precision.tiny
        proposal = jnp.minimum(jnp.maximum(state.proposal, shortest), self.longest)
        # Dividing the time to the next stop into equal steps avoids a tiny last one.
        parts = stop_gradient(jnp.maximum(jnp.ceil((stop - state.t) / proposal - self.slack**0.4), 1))
        # h is rounded so that t + h is exact; otherwise rounding in t would accumulate over many short steps.
        h = (state.t + (stop - state.t) / parts) - state.t
        step = self.method.step(self.field(state, h), state.t, state.y, h, self.rtol, self.atol)
        is_shortest = proposal <= shortest if self.method.is_adaptive else jnp.ones_like(state.running)
        error_ratio = self.error_ratio(stop_gradient(step), is_shortest)
        is_accepted = error_ratio <= 1
        has_failed = is_shortest & ~is_accepted

        taken = state.running & is_accepted
        t = reached = jnp.where(taken, jnp.where(parts == 1, stop, state.t + h), state.t)
        is_repeated = jnp.zeros_like(taken)
        if self.stepping.is_branchless and self.saves and state.records.snapshots:
            # An attempt saves one state, so a step that holds several is repeated until the last of them.
            is_repeated = taken & self.saves.are_several_due(state.records.snapshots, reached)
            taken, t = taken & ~is_repeated, jnp.where(is_repeated, state.t, reached)
        arrived = taken & (parts == 1)
        y = jnp.where(taken, _clipped_at_zero(step.end), state.y)
        ticks, going_on = [], t < self.end
        for jump, time, done, total in zip(self.jumps, due, state.ticks, self.totals, strict=True):
            fires = arrived & (time <= stop * (1 + self.slack))
            y = self.jumped(jump, fires, t, y)
            ticks.append(done + fires)
            going_on |= ticks[-1] < total

        steps = state.steps + (~arrived & ~is_repeated & (proposal < self.stable))
        if self.method.is_adaptive:
            proposal = jnp.where(is_repeated, proposal, _next_step(stop_gradient(h), proposal, error_ratio))
            has_failed |= steps > self.stepping.max_steps * (_INITIAL_BUDGET + t / self.end) + 4 * sum(ticks)
        history = state.history
        if history is not None:
            history = history.recorded(step.t, h, self.method.polynomial(step), taken & (h > 0))
            for delay in self.problem.delays:
                has_failed |= history.has_forgotten(t - delay)
        running = state.running & going_on & ~has_failed
        error_ratio = jnp.where(state.running, error_ratio, state.error_ratio)
        records = self.recorded(state.records, step, taken, jnp.where(taken | is_repeated, reached, -jnp.inf), y)
        return _State(t, y, proposal, running, error_ratio, steps, tuple(ticks), history, records), step, taken

    def saving_stops(self, state: _State) -> list[Array]:
        """An implicit method's long steps cannot be interpolated well, so they end on the saved times."""
        if not (self.method.is_implicit and self.saves):
            return []
        times = jnp.append(self.saves.times, jnp.inf)
        return [times[jnp.searchsorted(times, stop_gradient(state.t) * (1 + self.slack), side="right")]]

    def error_ratio(self, step: Step, is_shortest: Array) -> Array:
        if step.error is None:
            size = _largest(jnp.abs(step.end))
            return jnp.where(size < jnp.inf, 0, size)
        # No step is short enough to keep relative accuracy where a formula switches on in an empty patch.
        atol = self.atol + jnp.where(is_shortest, self.rtol * self.scale, 0)
        size = jnp.maximum(step.y, step.end)
        # A step that ends far below zero had its stages clipped, so its error estimate cannot be trusted.
        overshoot = jnp.where(is_shortest, 0, -1) * step.end - step.y
        error = jnp.maximum(jnp.abs(step.error), overshoot)
        return _largest(jnp.where(size < jnp.inf, error, size) / (atol + self.rtol * self.problem.loosening * size))

    def jumped(self, jump: Jump, fires: Array, t: Array, y: Array) -> Array:
        apply = jump.apply
        if apply is None:
            return y
        return self.if_any(fires, lambda y: jnp.where(fires, _clipped_at_zero(apply(t, y)), y), y)

    def recorded(self, records: _Records, step: Step, taken: Array, t: Array, y: Array) -> _Records:
        """Record saved states and crossings. `t` is where each accurate step ends, and -∞ for the others."""
        triggers = [stacks.some(detector.sees_a_change(step, y).reshape(-1, len(t))) for detector in self.detectors]
        triggers += [records.snapshots.due < t] if records.snapshots else []

        def record(records: _Records) -> _Records:
            snapshots, pairs = records.snapshots, zip(self.detectors, records.crossings, strict=True)
            polynomial = jnp.stack(self.method.polynomial(step))
            if self.saves and snapshots:
                save = self.saves.with_next if self.stepping.is_branchless else self.saves.with_all
                snapshots = save(snapshots, step, list(polynomial), t)
            crossings = (w.updated(known, step, polynomial, taken, t, y, self.if_any) for w, known in pairs)
            return _Records(snapshots, tuple(crossings))

        return self.if_any(functools.reduce(jnp.logical_or, triggers), record, records) if triggers else records

    def conclude(self, state: _State, valid: Array) -> Solution:
        size = _largest(jnp.abs(state.y))
        has_ended = valid & (state.t >= self.end) & jnp.isfinite(size)
        for done, total in zip(state.ticks, self.totals, strict=True):
            has_ended &= done >= total
        rise = _largest(self.field(state, jnp.zeros_like(state.t))(state.t, state.y))
        is_singular = (rise * state.t * self.precision.eps**0.5 > size) & (size > _largest(self.problem.y))
        explodes = is_singular | (size > self.precision.max**0.25)
        fault = jnp.where(~valid | jnp.isnan(state.error_ratio + size), Status.INVALID, Status.NOT_CONVERGED)
        status = jnp.where(has_ended, Status.OK, jnp.where(valid & explodes, Status.BLOW_UP, fault))
        y, (snapshots, crossings) = jnp.where(has_ended, state.y, jnp.nan), state.records
        saved = _clipped_at_zero(self.saves.completed(snapshots, y)) if self.saves and snapshots else None
        return Solution(y, state.t, status.astype(jnp.int8), saved, crossing_times(self.detectors, crossings))


def integrate(
    problem: Problem,
    stepping: Stepping,
    valid: Array,
    saves: Saves | None = None,
    detectors: Sequence[CrossingDetector] = (),
    report: Callable[[Array], None] | None = None,
) -> Solution:
    """Run the `valid` members from time 0 to just after any jump at the end. One that fails ends as NaN.

    Every few hundred attempts, `report` is called with the share of its duration that the slowest member has done.
    """
    integration = _Integration(problem, stepping, saves, detectors)

    def advance(state: _State) -> _State:
        return integration.attempt(state)[0]

    def is_running(state: _State) -> Array:
        return state.running.any()

    if report is None:
        return integration.conclude(integration.repeat(advance, is_running, integration.begin(valid)), valid)

    def advance_and_report(state: _State) -> _State:
        state, _ = integration.repeat(
            lambda carried: (advance(carried[0]), carried[1] + 1),
            lambda carried: is_running(carried[0]) & (carried[1] < _ATTEMPTS_PER_REPORT),
            (state, 0),
        )
        report(
            stop_gradient(jnp.where(state.running & (state.t < integration.end), state.t / integration.end, 1).min())
        )
        return state

    return integration.conclude(jax.lax.while_loop(is_running, advance_and_report, integration.begin(valid)), valid)


def integrate_and_test(
    problem: Problem, stepping: Stepping, valid: Array, test: Callable[[Step], Array]
) -> tuple[Solution, Array]:
    """`integrate`, and for each member whether `test` was true of every step that it took."""
    integration = _Integration(problem, stepping, None, ())

    def advance(carried: tuple[_State, Array]) -> tuple[_State, Array]:
        state, step, taken = integration.attempt(carried[0])
        return state, carried[1] & (~taken | test(step))

    start = integration.begin(valid), jnp.ones_like(valid)
    state, held = integration.repeat(advance, lambda carried: carried[0].running.any(), start)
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

"""The period (Poincaré) map of a model with periodic pulses: y(t) → y(t + T), where T is their common period.

Its fixed points are the periodic orbits. The time t is just after the first kind of periodic pulse.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.tree_util import Partial

from spread._dynamics.continuous import equations
from spread._model.parameters import Scope
from spread._model.requirements import Requirement
from spread._model.section import ScopedFormula
from spread._model.structure import Structure
from spread._numerics.ode.event_times import Listed, Periodic
from spread._numerics.ode.integrator import DEEPEST_TROUGH, Jump, Problem, Stepping, integrate_and_test
from spread._numerics.ode.runge_kutta import Step

_MOST_REPEATS = 60  # of the longest period, within the common one
_TIME_TOLERANCE = 1e-12  # relative, within which two times coincide
_LEAST_GAP, _MOST_GAP = 1e-5, 1e6  # between a state and its perturbed copy, relative to the initial gap


def period_entries(structure: Structure) -> list[ScopedFormula]:
    periods = [equations.migration_period(structure), *(pulse.period for pulse in structure.scenario.pulses)]
    return [period for period in periods if period is not None]


def can_reorder_pulses(structure: Structure, name: str | None) -> bool:
    """Whether this parameter can move one periodic pulse past another, which makes the period map discontinuous."""
    starts = [pulse.start for pulse in structure.scenario.pulses]
    return len(period_entries(structure)) > 1 and name in structure.names_in(starts)


def common_period(structure: Structure, scope: Scope) -> Any:
    """The shortest time after which all pulses repeat; NaN if there is none."""
    xp = scope.xp
    periods = xp.stack(xp.broadcast_arrays(*(xp.atleast_1d(scope(entry)) for entry in period_entries(structure))))
    if len(periods) == 1:
        return periods[0]
    repeats = xp.arange(1.0, _MOST_REPEATS + 1)[:, None, None] * (periods.max(axis=0) / periods)
    fits = (xp.abs(repeats - xp.round(repeats)) < _TIME_TOLERANCE * repeats).all(axis=1)
    return xp.where(fits.any(axis=0), (1.0 + fits.argmax(axis=0)) * periods.max(axis=0), xp.nan)


def period_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    if entries := period_entries(structure):
        rule = (
            f"must share a multiple with the other periods, within {_MOST_REPEATS} of the longest, for an orbit to "
            "repeat; write each as a multiple of one parameter, or use simulate"
        )
        yield Requirement(
            "pulses, the last period",
            entries,
            scope(entries[-1]),
            scope.xp.isfinite(common_period(structure, scope)),
            rule,
        )


def run_duration(structure: Structure, values: Mapping[str, Any], length: Array) -> Array:
    """The time that is `length` after the last pulse that does not repeat. With periodic pulses, that is in periods."""
    scope = equations.scope_by_place(structure, values, jnp)
    schedules = equations.event_times(structure, scope, len(length))
    begins = [schedule.times[-1] if isinstance(schedule, Listed) else schedule.start for schedule in schedules]
    begun = functools.reduce(jnp.maximum, begins, jnp.zeros_like(length))
    if not period_entries(structure):
        return begun + length
    first, period = next(c.start for c in schedules if isinstance(c, Periodic)), common_period(structure, scope)
    return first + period * (jnp.ceil((begun - first) / period) + length)


def _with_origin(schedule: Periodic, origin: Array) -> Periodic:
    """The same events, with time counted from just after `origin`."""
    cycles = stop_gradient((schedule.start - origin) / schedule.period)
    start = schedule.start - origin - schedule.period * (jnp.ceil(cycles - _TIME_TOLERANCE * (1 + jnp.abs(cycles))) - 1)
    coincides = jnp.abs(cycles - jnp.round(cycles)) < _TIME_TOLERANCE * (1 + jnp.abs(cycles))
    return Periodic(start + stop_gradient(jnp.where(coincides, schedule.period - start, 0)), schedule.period)


def _for_both(function: Any, t: Array, pair: Array, *rest: Any) -> Array:
    return jax.vmap(lambda y: function(t, y, *rest))(pair)


def problem_over(structure: Structure, values: Mapping[str, Any], y: Array, turns: Array) -> Problem:
    """The initial value problem for `turns` periods, from the state `y` just after the first periodic pulse."""
    period = common_period(structure, equations.scope_by_place(structure, values, jnp))
    problem = equations.build_problem(structure, values, y, turns * period)
    periodic = [(schedule, apply) for schedule, apply in problem.jumps if isinstance(schedule, Periodic)]
    return problem._replace(
        jumps=[Jump(_with_origin(schedule, periodic[0][0].start), apply) for schedule, apply in periodic]
    )


def after_periods(
    structure: Structure,
    stepping: Stepping,
    values: Mapping[str, Any],
    y: Array,
    turns: Array,
    seeds_absent: Array,
    loosening: Array,
) -> tuple[Array, Array]:
    """The state after `turns` periods (NaN if the integration fails), and whether its derivatives are resolved.

    `y` is (stage, patch, batch). Step sizes follow the error of the state, which at an equilibrium is zero however fast
    a perturbation grows, so the derivatives could be wrong. A perturbed copy is therefore integrated in the same steps.
    It controls their error only while its gap from the state is well above the tolerance, and small enough to be
    linear. With `seeds_absent`, the copy has a trace of each population that is absent from `y`.
    """
    problem = problem_over(structure, values, y, turns)
    irregular = jnp.cos(jnp.arange(y[..., 0].size) ** 2.0).reshape(*y.shape[:-1], 1)
    perturbed = stop_gradient((y + 1e-15 * problem.scale * seeds_absent) * (0.97 + 0.02 * irregular))
    first_gap = stop_gradient(jnp.abs(perturbed - y))

    def gap_is_informative(step: Step) -> Array:
        # A gap that only changes sign is small at one end of a step at most.
        gap = jnp.maximum(jnp.abs(step.y[1] - step.y[0]), jnp.abs(step.end[1] - step.end[0]))
        is_followed = (y > 0) & (step.y[0] > DEEPEST_TROUGH * problem.scale)
        least = _LEAST_GAP * jnp.maximum(jnp.where(is_followed, 0, first_gap), 0.03 * step.y[0])
        is_lost = (y > 0) & ~is_followed
        return ((gap > least) & ~is_lost & ((step.y[0] > 0) | (gap < _MOST_GAP * first_gap))).all(axis=(0, 1))

    paired = problem._replace(
        field=Partial(_for_both, problem.field),
        y=jnp.stack([y, perturbed]),
        jumps=[Jump(schedule, functools.partial(_for_both, apply)) for schedule, apply in problem.jumps],
        troughs_matter=jnp.array([True, False]).reshape(2, 1, 1, 1),
        loosening=loosening,
    )
    valid = jnp.isfinite(y).all(axis=(0, 1)) & (problem.duration > 0)
    solution, is_resolved = integrate_and_test(paired, stepping, valid, gap_is_informative)
    return solution.y[0], is_resolved

"""`[[pulses]]` as event times and jumps for the integrator, whatever the model's space.

    n(t_k+) = g(n(t_k-), t_k)    at t_k = start + k * period, or at listed times

A state is shaped (stage, ..., batch), and a `scope` holds values that broadcast against one stage.
"""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from spread._model.densities import with_densities
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, not_negative, positive
from spread._model.section import ScopedFormula
from spread._model.sections.patches import Pulse
from spread._model.structure import Structure
from spread._numerics.ode.event_times import EventTimes, Listed, Periodic
from spread._numerics.ode.integrator import Jump

MOST_PULSES = 10_000_000


def per_set(scope: Scope, entry: ScopedFormula, sets: int) -> Any:
    """(sets,): the value of a formula that depends on parameters alone."""
    return scope.xp.broadcast_to(scope.xp.asarray(scope(entry), dtype=float), (sets,))


def periodic_times(scope: Scope, period: ScopedFormula, start: ScopedFormula | None, sets: int) -> Periodic:
    return Periodic(per_set(scope, start or period, sets), per_set(scope, period, sets))


def pulse_times(pulse: Pulse, scope: Scope, sets: int) -> EventTimes:
    if pulse.period is not None:
        return periodic_times(scope, pulse.period, pulse.start, sets)
    return Listed(scope.xp.sort(scope.xp.stack([per_set(scope, time, sets) for time in pulse.times or ()]), axis=0))


def after_pulse(structure: Structure, scope: Scope, pulse: Pulse, t: Array, state: Array) -> Array:
    """The state just after a pulse. All of its formulas are evaluated at the state just before it."""
    before = with_densities(structure, scope.where({"t": t}), state)
    new = (before(pulse.changes[name]) if name in pulse.changes else before[name] for name in structure.stages)
    return jnp.stack([jnp.broadcast_to(value, state.shape[1:]) for value in new])


def pulse_jumps(structure: Structure, scope: Scope, sets: int) -> list[Jump]:
    return [
        Jump(pulse_times(pulse, scope, sets), functools.partial(after_pulse, structure, scope, pulse))
        for pulse in structure.scenario.pulses
    ]


def period_requirements(place: str, period: ScopedFormula, scope: Scope, duration: float) -> Iterator[Requirement]:
    value = scope(period)
    yield positive(place, period, scope)
    rule = f"makes more than {MOST_PULSES:,} pulses; lengthen it, or make the process continuous"
    yield Requirement(place, [period], value, value >= duration / MOST_PULSES, rule)


def pulse_requirements(structure: Structure, scope: Scope, duration: float) -> Iterator[Requirement]:
    """The requirements on the pulses' times, with `scope` in NumPy or in JAX."""
    for number, pulse in enumerate(structure.scenario.pulses, start=1):
        if pulse.period is not None:
            yield from period_requirements(f"pulses[{number}].period", pulse.period, scope, duration)
        if pulse.start is not None:
            yield not_negative(f"pulses[{number}].start", pulse.start, scope)
        for time in pulse.times or ():
            yield not_negative(f"pulses[{number}].times", time, scope)

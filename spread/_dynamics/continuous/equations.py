"""A `[growth]` model as a problem for the integrator. States are shaped (stage, patch, batch).

    dn/dt = f(n(t), n(t − τ), t) − m·n + W·(m·n) + I

f is growth, τ any delay, m the rate of emigration, W the fractions of emigrants that go from each patch to each
other, and I immigration. If migration has a period T, it leaves the equation and acts in pulses:

    n → exp(−m·T)·n + W·((1 − exp(−m·T))·n) + I·T
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from spread._dynamics.continuous import pulses
from spread._errors import ModelError
from spread._model.densities import with_densities
from spread._model.formula import Formula, Lag
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, not_negative, of_kernel
from spread._model.section import MayDependOn, ScopedFormula
from spread._model.structure import Structure
from spread._numerics.ode.event_times import EventTimes
from spread._numerics.ode.integrator import Jump, Problem
from spread._space.initial import initial_requirements
from spread._space.network import arrivals, kernel_shares, patch_count


def scope_by_place(structure: Structure, values: Mapping[str, Any], xp: Any) -> Scope:
    """A scope whose values broadcast against (patch, batch). Each of `values` is a number, (batch,) or (patch,)."""
    return structure.scope(_with_place_axis(structure, values, xp), xp)


def _with_place_axis(structure: Structure, values: Mapping[str, Any], xp: Any) -> dict[str, Any]:
    if structure.scenario.diffusion:
        by_place = structure.maps | {"x"}
    else:
        by_place = structure.by_patch | {"patch"}
        values = {**values, "patch": xp.arange(1.0, patch_count(structure) + 1)}
    return {name: value[:, None] if name in by_place and value.ndim == 1 else value for name, value in values.items()}


def find_lags(structure: Structure) -> list[Lag]:
    return [lag for entry in structure.scenario.growth.values() for lag in entry.formula.lags]


def distinct_delays(structure: Structure) -> list[Formula]:
    return list(dict.fromkeys(lag.delay for lag in find_lags(structure)))


def migration_period(structure: Structure) -> ScopedFormula | None:
    return structure.scenario.migration.period if structure.scenario.migration else None


def event_times(structure: Structure, scope: Scope, sets: int) -> list[EventTimes]:
    """Migration comes first, and then the pulses as they are listed."""
    period = migration_period(structure)
    schedules: list[EventTimes] = [pulses.periodic_times(scope, period, None, sets)] if period else []
    return schedules + [pulses.pulse_times(pulse, scope, sets) for pulse in structure.scenario.pulses]


def _not_negative(value: Array) -> Array:
    """NaN in place of a negative rate, which makes the set fail."""
    return jnp.where(value >= 0, value, jnp.nan)


def _staying_and_leaving(structure: Structure, scope: Scope, rate: ScopedFormula) -> tuple[Array, Array]:
    """The fractions that stay and that leave in one pulse of migration."""
    period = migration_period(structure)
    assert period is not None
    exposure = _not_negative(scope(rate)) * scope(period)
    return jnp.exp(-exposure), -jnp.expm1(-exposure)


def _with_migration(structure: Structure, scope: Scope, shares: Array | None, name: str, slope: Array) -> Array:
    """A population's `slope` with continuous migration."""
    migration = structure.scenario.migration
    assert migration is not None
    if rate := migration.of("rate", name):
        leaving = _not_negative(scope(rate)) * scope[name]
        slope = slope - leaving + arrivals(structure, shares, leaving)
    if immigration := migration.of("immigration", name):
        slope = slope + _not_negative(scope(immigration))
    return slope


def _slope(
    structure: Structure, values: Mapping[str, Any], shares: Array | None, t: Array, y: Array, past: tuple[Array, ...]
) -> Array:
    delays = distinct_delays(structure)
    lagged = {lag.key: past[delays.index(lag.delay)][structure.stages.index(lag.stage)] for lag in find_lags(structure)}
    scope = with_densities(structure, structure.scope({**values, **lagged}, jnp).where({"t": t}), y)
    slopes = {name: jnp.broadcast_to(scope(entry), y.shape[1:]) for name, entry in structure.scenario.growth.items()}
    if structure.scenario.migration and not migration_period(structure):
        slopes = {name: _with_migration(structure, scope, shares, name, slope) for name, slope in slopes.items()}
    return jnp.stack(list(slopes.values())).astype(y.dtype)


def _migration_pulse(structure: Structure, scope: Scope, shares: Array | None) -> Callable[[Array, Array], Array]:
    migration = structure.scenario.migration
    assert migration is not None and migration.period is not None
    period, rates = scope(migration.period), {name: migration.of("rate", name) for name in structure.stages}
    # Fractions that depend on neither density nor time are computed once, and not at every pulse.
    varying = structure.densities | {"t"}
    fixed = {
        k: _staying_and_leaving(structure, scope, v)
        for k, v in rates.items()
        if v and not structure.depends_on(v) & varying
    }

    def migrated(before: Scope, name: str) -> Array:
        density = before[name]
        if rate := rates[name]:
            staying, leaving = fixed.get(name) or _staying_and_leaving(structure, before, rate)
            density = staying * density + arrivals(structure, shares, leaving * density)
        if immigration := migration.of("immigration", name):
            density = density + _not_negative(before(immigration)) * period
        return density

    def after(t: Array, y: Array) -> Array:
        before = with_densities(structure, scope.where({"t": t}), y)
        return jnp.stack([migrated(before, name) for name in structure.stages])

    return after


def initial_state(structure: Structure, scope: Scope, sets: int) -> Any:
    xp, shape, scope = scope.xp, (patch_count(structure), sets), scope.where({"t": 0.0})

    def one_population(given: Any) -> Any:
        if not isinstance(given, list):
            return xp.broadcast_to(xp.asarray(scope(given) if given else 0, dtype=float), shape)
        density = xp.broadcast_to(xp.asarray([entry.formula.constant or 0.0 for entry in given])[:, None], shape)
        for formula in dict.fromkeys(entry.formula for entry in given if entry.formula.names):
            has_formula = np.array([entry.formula == formula for entry in given])[:, None]
            density = xp.where(has_formula, scope(formula), density)
        return density

    return xp.stack([one_population(structure.scenario.initial.get(name)) for name in structure.stages])


def build_problem(structure: Structure, values: Mapping[str, Any], y: Array, duration: Any) -> Problem:
    scope, sets = scope_by_place(structure, values, jnp), y.shape[-1]
    shares = kernel_shares(structure, scope)
    jumps = pulses.pulse_jumps(structure, scope, sets)
    if migration_period(structure):
        jumps.insert(0, Jump(event_times(structure, scope, sets)[0], _migration_pulse(structure, scope, shares)))
    largest = jnp.abs(y).max(axis=(0, 1))
    return Problem(
        field=Partial(functools.partial(_slope, structure), _with_place_axis(structure, values, jnp), shares),
        y=y,
        duration=jnp.asarray(duration, y.dtype),
        scale=jnp.where(largest > 0, largest, 1),
        jumps=jumps,
        delays=[
            pulses.per_set(scope, ScopedFormula(delay, MayDependOn.PARAMETERS), sets)
            for delay in distinct_delays(structure)
        ],
    )


def requirements(structure: Structure, scope: Scope, duration: float) -> Iterator[Requirement]:
    """What must hold of a set before it runs, with `scope` in NumPy or in JAX."""
    scenario, scope = structure.scenario, scope.where({"t": 0.0})
    if period := migration_period(structure):
        yield from pulses.period_requirements("migration.period", period, scope, duration)
    yield from pulses.pulse_requirements(structure, scope, duration)
    for key, name in itertools.product(("rate", "immigration"), structure.stages):
        given = scenario.migration.of(key, name) if scenario.migration else None
        if given and not structure.depends_on(given) & structure.densities:
            yield not_negative(f"migration.{key}", given, scope)
    yield from delay_requirements(structure, scope)
    yield from initial_requirements(structure, scope, None)
    if scenario.patches and scenario.patches.kernel:
        yield from of_kernel(structure, scenario.patches.kernel, scope)


def delay_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    for lag in find_lags(structure):
        yield not_negative(f"growth, the delay of {lag.key}", ScopedFormula(lag.delay, MayDependOn.PARAMETERS), scope)


def valid_sets(listed: Iterator[Requirement], sets: int, xp: Any = jnp) -> Any:
    """Which sets meet every requirement in every patch."""
    valid = xp.ones(sets, bool)
    for requirement in listed:
        valid = valid & xp.atleast_2d(requirement.is_met).all(axis=0)
    return valid


def check_layout(structure: Structure) -> None:
    """Refuse what has a meaning only in continuous space."""
    for name in sorted(structure.maps):
        raise ModelError(f"parameters.{name}: a map needs [space]; in patches, give a list with one value a patch")
    for name, given in structure.scenario.initial.items():
        if not isinstance(given, ScopedFormula | list):
            raise ModelError(f"initial.{name}: a release or a map needs [space]; give a formula, or a list by patch")
        if isinstance(given, list) and len(given) != patch_count(structure):
            raise ModelError(f"initial.{name}: has {len(given)} values for {patch_count(structure)} patch(es)")

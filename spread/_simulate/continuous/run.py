"""The compiled run in continuous time, for any `Movement`. States are (stage, place, batch)."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.continuous import equations, pulses
from spread._dynamics.continuous.diffusion import coefficient_requirements
from spread._dynamics.continuous.discretisation import problem_on_line
from spread._fronts.tracking import (
    front_arrays,
    front_density,
    front_detectors,
    front_threshold,
    patch_threshold,
    threshold_requirements,
)
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, all_met
from spread._model.structure import Structure
from spread._numerics.ode.crossing_times import CrossingDetector
from spread._numerics.ode.integrator import Problem, Stepping, integrate
from spread._numerics.ode.snapshots import Saves
from spread._space.initial import initial_density, initial_requirements
from spread._space.movement import Diffusion, Movement
from spread._status import Status
from spread._sweep.compiling import jit_for_one_thread
from spread._sweep.job import Arrays, Chunk

_EXTINCT = 1e-9  # as a fraction of a population's largest initial density
_MOST_STEPS = 20_000_000


class _Start(NamedTuple):
    problem: Problem
    threshold: Array  # (batch,): the density that marks the front
    valid: Array  # (batch,)
    extinction: CrossingDetector | None = None  # if times of extinction are reported


def run_requirements(
    structure: Structure, scope: Scope, movement: Movement, stepping: Stepping, duration: float
) -> Iterator[Requirement]:
    """What must hold of a set before it runs, with `scope` in NumPy or in JAX."""
    if not isinstance(movement, Diffusion):
        yield from equations.requirements(structure, scope, duration)
        yield from threshold_requirements(structure, scope)
        return
    yield from coefficient_requirements(structure, scope)
    yield from initial_requirements(structure, scope, movement.grid)
    yield from pulses.pulse_requirements(structure, scope, duration)
    yield from equations.delay_requirements(structure, scope)
    yield from threshold_requirements(structure, scope)
    for name, entry in structure.scenario.diffusion.items():
        decay = movement.fastest_decay(movement.exchange_rate(scope(entry)))
        if stepping.method.is_adaptive:
            is_met = decay * duration <= stepping.method.reach * _MOST_STEPS
            rule = f"would take over {_MOST_STEPS:,} steps on this grid; widen space.dx, or shorten the run"
        else:
            is_met = decay / 2 * stepping.longest <= 1 + 1e-6
            rule = "makes fixed steps unstable; keep run.dt under dx² / 2D, or leave out run.method"
        yield Requirement(f"diffusion.{name}", [entry], scope(entry), is_met, rule)


def _opaque(y: Array) -> Array:
    """Hide a constant start from XLA's constant folding, which takes seconds for a large batch."""
    return jax.lax.optimization_barrier(y)


def _start_in_patches(
    structure: Structure, stepping: Stepping, duration: float, movement: Movement, chunk: Chunk
) -> _Start:
    values, sets = {**chunk.shared, **chunk.swept}, len(chunk.rows)
    scope = equations.scope_by_place(structure, values, jnp)
    problem = equations.build_problem(
        structure, values, _opaque(equations.initial_state(structure, scope, sets)), duration
    )
    threshold = patch_threshold(structure, scope, problem.y, _EXTINCT * problem.scale, movement.has_front)
    largest = problem.y.max(axis=1)
    extinct = _EXTINCT * jnp.where(largest > 0, largest, problem.scale)
    if (given := structure.scenario.run.extinct_below) is not None:
        extinct = jnp.full_like(extinct, given)
    valid = equations.valid_sets(run_requirements(structure, scope, movement, stepping, duration), sets)
    return _Start(problem, threshold, valid, CrossingDetector(lambda y: y, extinct[:, None], rising=False))


def _start_on_grid(
    structure: Structure, stepping: Stepping, duration: float, movement: Diffusion, chunk: Chunk
) -> _Start:
    def one_set(values: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        scope = structure.scope(values, jnp)
        y = initial_density(structure, scope, movement.grid)
        threshold = front_threshold(structure, scope, y, movement.grid)
        return y, threshold, all_met(run_requirements(structure, scope, movement, stepping, duration))

    y, threshold, valid = chunk.each(one_set, axis=-1)
    problem = problem_on_line(structure, {**chunk.shared, **chunk.swept}, movement, _opaque(y), duration)
    return _Start(problem, threshold, valid)


def _is_dying(structure: Structure, problem: Problem, y: Array, places: int) -> Array:
    """Whether the front's population is negligible at the end, or is below its start and still falling."""
    slope = problem.field(jnp.broadcast_to(problem.duration, y.shape[-1:]), y, (y,) * len(problem.delays))
    start, end, change = (front_density(structure, state)[:places].sum(axis=0) for state in (problem.y, y, slope))
    return (end < 1e-6 * start) | ((end < start) & (change * problem.duration < -0.01 * end))


@jit_for_one_thread(0, 1, 2)
def compute_runs(
    structure: Structure,
    stepping: Stepping,
    duration: float,
    movement: Movement,
    saves: Saves,
    chunk: Chunk,
    report: Callable[[Array], None] | None = None,
) -> Arrays:
    if isinstance(movement, Diffusion):
        problem, threshold, valid, extinction = _start_on_grid(structure, stepping, duration, movement, chunk)
    else:
        problem, threshold, valid, extinction = _start_in_patches(structure, stepping, duration, movement, chunk)
    for_front = front_detectors(structure, threshold)[: None if movement.has_front else 1]
    solution = integrate(problem, stepping, valid, saves, [extinction, *for_front] if extinction else for_front, report)
    assert solution.saved is not None
    places, crossings = movement.places, solution.crossing_times[-len(for_front) :]
    saved, first = solution.saved[..., :places], crossings[0][:places]

    by_place, arrays = {"final": solution.y[:, :places]}, {"front_threshold": threshold, "status": solution.status}
    if extinction:
        died = solution.crossing_times[0]
        by_place["colonisation_time"] = jnp.where(jnp.isfinite(first) & valid, first, jnp.nan)
        by_place["extinction_time"] = jnp.where(jnp.isfinite(died) & (solution.y <= extinction.levels), died, jnp.nan)
        arrays["end_time"] = solution.t
    else:
        by_place["arrival_time"] = jnp.where(jnp.isfinite(first) & (solution.status != Status.INVALID), first, jnp.nan)
        arrays["is_dying"] = _is_dying(structure, problem, solution.y, places)
    by_place = {name: jnp.moveaxis(array, -1, 0) for name, array in by_place.items()} | {"density": saved}
    arrays |= by_place if movement.dims else {name: array[..., 0] for name, array in by_place.items()}
    if movement.has_front:
        arrays |= front_arrays(for_front[0], saved, solution.y, crossings, duration)
        arrays |= {"front": movement.position(arrays["front"]), "rows": chunk.rows}
    return arrays

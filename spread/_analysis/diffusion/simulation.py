"""`simulate` for `[diffusion]`: second differences on a line, stepped like a chain of patches.

Every step is a local sum, so the far tail keeps its relative accuracy and round-off seeds nothing ahead of a front.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from spread._analysis.diffusion.checks import check_sections, coefficient_requirements, coefficients
from spread._analysis.diffusion.line import line_of
from spread._analysis.diffusion.outcome import finish
from spread._analysis.grid import Grid, grid_coords
from spread._analysis.growth import equations, pulses
from spread._analysis.growth.fronts import front_arrays, front_watches
from spread._analysis.growth.saving import schedule_of
from spread._analysis.growth.stepping import duration_of, stepping_of
from spread._analysis.initial import check_initial, habitable, initial_density, initial_requirements
from spread._analysis.lifecycle.checks import first_set, raise_shared_faults
from spread._analysis.lifecycle.rates import Requirement
from spread._analysis.simulation import Simulation
from spread._analysis.study import Label, Study
from spread._analysis.watch import threshold_of, threshold_requirements, watched
from spread._errors import ModelError
from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._numerics.integrator import Jump, Problem, Stepping, integrate
from spread._numerics.snapshots import Saves
from spread._sweep.compiling import jit_for_one_thread
from spread._sweep.job import Arrays, Chunk, Job

_DEFAULT_RTOL = 1e-6  # the grid's own error is larger
_MOST_STEPS = 20_000_000

_LABELS = {
    "speed": Label((), "{distance}/{time}", "long-run speed of the front"),
    "speed_error": Label(
        (), "{distance}/{time}", "how far the long-run speed may be from this, the grid's error included"
    ),
    "final": Label(("stage", "x"), "", "density at the end, just after any pulse there"),
    "arrival_time": Label(("x",), "{time}", "when the density first reached the front's threshold"),
    "front": Label(("time",), "{distance}", "furthest crossing of the front's threshold"),
    "front_threshold": Label((), "", "the density that marks the front"),
    "density": Label(("time", "stage", "x"), "", "density; a pulse's time and the float below it are its sides"),
}


def _boundary(structure: Structure) -> str:
    """A line that was chosen for the run stands for an endless one, so nothing is lost at its ends."""
    space = structure.scenario.space
    if not (structure.rasters or (space and space.bounds)):
        return "reflecting"
    return space.boundary if space else "absorbing"


def _second_difference(y: Array, boundary: str) -> Array:
    if boundary == "periodic":
        return jnp.roll(y, 1, axis=1) + jnp.roll(y, -1, axis=1) - 2 * y
    padded, point = jnp.pad(y, ((0, 0), (1, 1), (0, 0))), jnp.arange(y.shape[1])[:, None]
    neighbours = jnp.where((point == 0) | (point == y.shape[1] - 1), 1, 2)
    return padded[:, :-2] + padded[:, 2:] - neighbours * y


def _problem(structure: Structure, values: Mapping[str, Any], grid: Grid, y: Array, duration: float) -> Problem:
    """`y` is (stage, x, batch). Absorbing ends, and cells of a map that have no data, are held at zero."""
    values, boundary = {**values, **grid.coordinates()}, _boundary(structure)
    scope, point = equations.scope_of(structure, values, jnp), jnp.arange(grid.cells)[:, None]
    is_open = habitable(structure, scope)
    if boundary == "absorbing":
        is_open = is_open & (point > 0) & (point < grid.cells - 1)
    exchange = jnp.stack([jnp.broadcast_to(d, y.shape[-1:]) for d in coefficients(structure, scope)]) / grid.dx**2
    local = equations.problem_of(structure, values, jnp.where(is_open, y, 0), duration)

    def field(t: Array, y: Array, past: tuple[Array, ...]) -> Array:
        return jnp.where(is_open, local.field(t, y, past) + exchange[:, None] * _second_difference(y, boundary), 0)

    def confined(apply: Any, t: Array, y: Array) -> Array:
        return jnp.where(is_open, apply(t, y), 0)

    jumps = [Jump(jump.clock, partial(confined, jump.apply)) for jump in local.jumps]
    return local._replace(field=Partial(field), jumps=jumps, fastest=4 * exchange.max(axis=0))


def _requirements(
    structure: Structure, scope: Scope, grid: Grid, stepping: Stepping, duration: float
) -> Iterator[Requirement]:
    scenario = structure.scenario
    yield from coefficient_requirements(structure, scope)
    yield from initial_requirements(structure, scope, grid)
    yield from pulses.pulse_requirements(structure, scope, duration)
    yield from equations.delay_requirements(structure, scope)
    yield from threshold_requirements(structure, scope)
    for name, entry in scenario.diffusion.items():
        exchange, place = scope(entry) / grid.dx**2, f"diffusion.{name}"
        if stepping.method.is_adaptive:
            rule = f"would take over {_MOST_STEPS:,} steps on this grid; widen space.dx, or shorten the run"
            yield place, [entry], scope(entry), 4 * exchange * duration <= stepping.method.reach * _MOST_STEPS, rule
        else:
            rule = "makes fixed steps unstable; keep run.dt under dx² / 2D, or leave out run.method"
            yield place, [entry], scope(entry), 2 * exchange * stepping.longest <= 1 + 1e-6, rule


def _is_dying(structure: Structure, problem: Problem, y: Array) -> Array:
    """Whether the front's population is all but gone at the end, or is below its start and still falling."""
    slope = problem.field(jnp.broadcast_to(problem.duration, y.shape[-1:]), y, (y,) * len(problem.delays))
    start, end, change = (watched(structure, state).sum(axis=0) for state in (problem.y, y, slope))
    return (end < 1e-6 * start) | ((end < start) & (change * problem.duration < -0.01 * end))


@jit_for_one_thread(0, 1, 2)
def compute_lines(
    structure: Structure, stepping: Stepping, duration: float, grid: Grid, saves: Saves, chunk: Chunk
) -> Arrays:
    def begin(values: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        scope = structure.scope(values, jnp)
        y, listed = initial_density(structure, scope, grid), _requirements(structure, scope, grid, stepping, duration)
        return y, threshold_of(structure, scope, y), jnp.stack([jnp.all(met) for *_, met, _ in listed]).all()

    y, threshold, valid = chunk.each(begin, axis=-1)
    problem = _problem(structure, {**chunk.shared, **chunk.swept}, grid, y, duration)
    watches = front_watches(structure, threshold)
    solution = integrate(problem, stepping, valid, saves, watches)
    assert solution.saved is not None
    arrays = front_arrays(watches[0], solution.saved, solution.y, solution.passages, duration)
    return arrays | {
        "front": grid.low[0] + grid.dx * (arrays["front"] - 1),
        "final": jnp.moveaxis(solution.y, -1, 0),
        "density": solution.saved,
        "front_threshold": threshold,
        "is_dying": _is_dying(structure, problem, solution.y),
        "rows": chunk.rows,
        "status": solution.status,
    }


def diffusion_simulation(study: Study) -> Simulation:
    structure, run = study.structure, study.structure.scenario.run
    check_sections(structure)
    duration = duration_of(structure)
    if run.method == "implicit":
        raise ModelError("run.method: the implicit method is for patches; with [diffusion], leave method out")
    stepping = stepping_of(study, duration)
    raise_shared_faults(study, coefficient_requirements(structure, first_set(study)))
    grid, scales = line_of(study, duration)
    check_initial(structure, grid)
    raise_shared_faults(study, _requirements(structure, first_set(study), grid, stepping, duration))

    cells = len(structure.stages) * grid.cells
    stepping = replace(stepping, rtol=run.rtol or _DEFAULT_RTOL, memory=min(max(2**24 // cells, 1024), 8192))
    schedule = schedule_of(study, duration, grid.cells)
    times, remembered = len(schedule.times), 5 * stepping.memory * bool(equations.lags_of(structure))
    job = Job(
        compute=partial(compute_lines, structure, stepping, duration, grid, schedule.saves(times)),
        cpu_chunk=1,
        working_bytes=8 * cells * (50 + 2 * times + remembered),
        result_bytes=8 * (cells + 1) * (times + 2),
        finish=partial(finish, grid, _boundary(structure), scales, duration),
    )
    coords = {"time": ("time", schedule.axis, {"units": study.units("{time}")})} | grid_coords(study, grid)
    return Simulation(job, _LABELS, coords, schedule.attrs)

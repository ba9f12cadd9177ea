"""`simulate` for `[diffusion]`: a line of cells, stepped like a chain of patches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.continuous import equations, pulses
from spread._dynamics.continuous.diffusion import check_sections, coefficient_requirements
from spread._dynamics.continuous.discretisation import boundary_of, problem_on_line
from spread._dynamics.continuous.stepping import choose_stepping, read_duration
from spread._errors import ModelError
from spread._fronts.diffusion_outcome import Outcome
from spread._fronts.tracking import front_arrays, front_threshold, front_watches, threshold_requirements, watched
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, all_met
from spread._model.structure import Structure
from spread._numerics.ode.integrator import Problem, Stepping, integrate
from spread._numerics.ode.snapshots import Saves
from spread._simulate.continuous.choose_grid import choose_line
from spread._simulate.continuous.saved_times import plan_saved_times
from spread._simulate.continuous.scales import Scales
from spread._simulate.plan import Simulation
from spread._space.grid import Grid, grid_coords
from spread._space.initial import check_initial, initial_density, initial_requirements
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Label, Study
from spread._sweep.compiling import jit_for_one_thread
from spread._sweep.job import Arrays, Chunk, Job

_DEFAULT_RTOL = 1e-6  # the grid's own error is larger
_MOST_STEPS = 20_000_000
_LEAST_TO_COARSEN = 16  # cells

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
            yield Requirement(
                place, [entry], scope(entry), 4 * exchange * duration <= stepping.method.reach * _MOST_STEPS, rule
            )
        else:
            rule = "makes fixed steps unstable; keep run.dt under dx² / 2D, or leave out run.method"
            yield Requirement(place, [entry], scope(entry), 2 * exchange * stepping.longest <= 1 + 1e-6, rule)


def _is_dying(structure: Structure, problem: Problem, y: Array, cells: int) -> Array:
    """Whether the front's population is all but gone at the end, or is below its start and still falling."""
    slope = problem.field(jnp.broadcast_to(problem.duration, y.shape[-1:]), y, (y,) * len(problem.delays))
    start, end, change = (watched(structure, state)[:cells].sum(axis=0) for state in (problem.y, y, slope))
    return (end < 1e-6 * start) | ((end < start) & (change * problem.duration < -0.01 * end))


@jit_for_one_thread(0, 1, 2, 3)
def compute_lines(
    structure: Structure,
    stepping: Stepping,
    duration: float,
    with_coarse_copy: bool,
    grid: Grid,
    saves: Saves,
    chunk: Chunk,
) -> Arrays:
    def begin(values: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        scope = structure.scope(values, jnp)
        y, listed = initial_density(structure, scope, grid), _requirements(structure, scope, grid, stepping, duration)
        return y, front_threshold(structure, scope, y, grid), all_met(listed)

    y, threshold, valid = chunk.each(begin, axis=-1)
    problem = problem_on_line(structure, {**chunk.shared, **chunk.swept}, grid, y, duration, with_coarse_copy)
    watches = front_watches(structure, threshold)
    solution = integrate(problem, stepping, valid, saves, watches)
    assert solution.saved is not None
    saved = solution.saved[..., : grid.cells]
    arrays = front_arrays(watches[0], saved, solution.y, solution.passages, duration)
    return arrays | {
        "front": grid.low[0] + grid.dx * (arrays["front"] - 1),
        "final": jnp.moveaxis(solution.y[:, : grid.cells], -1, 0),
        "density": saved,
        "front_threshold": threshold,
        "is_dying": _is_dying(structure, problem, solution.y, grid.cells),
        "rows": chunk.rows,
        "status": solution.status,
    }


def _steps_to_remember(
    study: Study, scales: Scales, grid: Grid, stepping: Stepping, cells: int, duration: float
) -> int:
    """Enough for the longest delay to span, at the short steps that diffusion needs."""
    usual, scope = min(max(2**24 // cells, 1024), 8192), study.scope_by_set()
    delays = [np.nan_to_num(np.ravel(scope(delay))).clip(0, duration) for delay in equations.delays_of(study.structure)]
    pace = np.maximum(
        4 * scales.fastest_diffusion / grid.dx**2 / stepping.method.reach, 1 / (stepping.longest or np.inf)
    )
    needed = 1.5 * max((float((delay * pace).max()) for delay in delays), default=0)
    return usual if needed <= usual else 1 << int(np.ceil(np.log2(needed)))


def diffusion_simulation(study: Study) -> Simulation:
    structure, run = study.structure, study.structure.scenario.run
    check_sections(structure)
    duration = read_duration(structure)
    if run.method == "implicit":
        raise ModelError("run.method: the implicit method is for patches; with [diffusion], leave method out")
    stepping = choose_stepping(study, duration)
    raise_shared_faults(study, coefficient_requirements(structure, first_set(study)))
    grid, scales, edge = choose_line(study, duration)
    check_initial(structure, grid)
    raise_shared_faults(study, _requirements(structure, first_set(study), grid, stepping, duration))

    # No formula tells the grid's error where rates jump or the habitat varies, so a coarser grid is run as well.
    varies = not structure.names_in([structure.scenario.growth, structure.scenario.pulses]).isdisjoint(
        {"x", *structure.maps}
    )
    with_coarse_copy = bool(varies or scales.jump.any()) and grid.cells >= _LEAST_TO_COARSEN
    cells = len(structure.stages) * (grid.cells + with_coarse_copy * grid.cells // 2)
    memory = _steps_to_remember(study, scales, grid, stepping, cells, duration)
    stepping = replace(stepping, rtol=run.rtol or _DEFAULT_RTOL, memory=memory)
    schedule = plan_saved_times(study, duration, grid.cells)
    times, remembered = len(schedule.times), 5 * stepping.memory * structure.traits.has_delays
    job = Job(
        compute=partial(compute_lines, structure, stepping, duration, with_coarse_copy, grid, schedule.saves(times)),
        cpu_chunk=1,
        working_bytes=8 * cells * (50 + 2 * times + remembered),
        result_bytes=8 * (cells + 1) * (times + 2),
        finish=Outcome(grid, boundary_of(structure), scales, edge, stepping, duration),
        revision=1,
    )
    coords = {"time": ("time", schedule.axis, {"units": study.units("{time}")})} | grid_coords(study, grid)
    return Simulation(job, _LABELS, coords, schedule.attrs)

"""The plan of a life cycle's run on a line or in the plane."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from spread._dynamics.discrete.environment import draw_environment, episode_lengths
from spread._dynamics.discrete.rates import lifecycle_of, no_dispersal_advice
from spread._fronts.discrete_criteria import LifeCycleCriteria
from spread._fronts.outcome import Expectation
from spread._model.structure import Structure
from spread._numerics.convolution.dispersal import is_narrower_than_a_cell
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._simulate.discrete.checks import check_rates, check_run
from spread._simulate.discrete.choose_grid import Discretisation, choose_discretisation
from spread._simulate.discrete.choose_schemes import declared_space
from spread._simulate.discrete.cost import seconds_per_step, working_values
from spread._simulate.discrete.schedule import plan_steps, require_room_for_history, save_stride
from spread._simulate.discrete.spatial import Program, Setting, compute_in_window, compute_invasions
from spread._simulate.discrete.spread_bounds import SpreadBounds
from spread._simulate.discrete.summary import summarise_runs
from spread._simulate.labels import run_labels
from spread._simulate.plan import Simulation
from spread._space.grid import Grid, grid_coords, takes_coarse_cells
from spread._study.study import Label, Study
from spread._sweep.job import Arrays, Chunk, Job
from spread._sweep.reports import Report

_LONG_RUN_SECONDS = 5  # a run that reports its progress cannot use the compiled programs on disk
_MORE_ON_A_CPU = 2  # memory: XLA fuses less there than on a GPU, and results are copied


def _sets_per_call(cell_steps: int, sets: int) -> int:
    """Short runs are batched. A small sweep of longer ones reuses the compiled program of a single run."""
    if cell_steps < 100_000:
        return 16
    return 4 if cell_steps < 4_000_000 and sets >= 32 else 1


def _period(structure: Structure) -> int:
    """The steps after which the seasons repeat, and a strictly biennial (or triennial...) life cycle too."""
    environment = structure.scenario.environment
    seasons = int(episode_lengths(environment).sum()) if environment and not structure.traits.is_random else 1
    links = np.any([route.declared for route in lifecycle_of(structure).routes], axis=0)
    # The lengths of all walks from a stage back to itself have the period as their greatest common divisor.
    start = links.sum(axis=1).argmax()
    reached, period = links[:, start], 0
    for length in range(1, 2 * len(links) + 1):
        period = math.gcd(period, length * int(reached[start]))
        reached = links[:, reached].any(axis=1)
    return math.lcm(seasons, period or 1)


def _labels(grid: Grid, replicate: tuple[str, ...]) -> dict[str, Label]:
    return run_labels(
        (
            *("speed", "speed_error", "front_threshold", "final", "front", "front_mean", "front_sd"),
            *("area", "arrival_time", "density"),
        ),
        grid.dims,
        replicate=replicate,
        speed="long-run speed of the front; NaN if the run is too short to tell",
        front="greatest x at which the density crosses the threshold",
        arrival_time="when the density first reached the threshold",
    )


def _criteria(structure: Structure, grid: Grid) -> LifeCycleCriteria:
    traits = structure.traits
    is_uniform = not (traits.uses_place or traits.uses_time)
    return LifeCycleCriteria(
        grid=grid,
        is_random=traits.is_random,
        is_uniform=is_uniform,
        is_constant=is_uniform and traits.environment == "constant",
        depends_on_density=bool(structure.names_in(lifecycle_of(structure)) & structure.densities),
        takes_coarse_cells=takes_coarse_cells(structure),
        period=_period(structure),
    )


def _expectation(structure: Structure, bounds: SpreadBounds, grid: Grid) -> Expectation:
    return Expectation(
        is_valid=bounds.valid,
        is_pushed=bounds.is_pushed,
        decay_length=1 / bounds.decay_rate,
        dispersal_length=bounds.stride,
        is_coarse=is_narrower_than_a_cell(bounds.core, grid.dx),
        jump=bounds.has_jump,
        cannot_grow=(bounds.log_cycle_growth <= 1e-14) & ~bounds.is_pushed & (not lifecycle_of(structure).inflow),
        is_linear=bounds.is_linear,
        must_accelerate=bounds.is_unbounded,
        has_fat_kernel=bounds.accelerates,
        has_fat_start=bounds.has_fat_start,
    )


def _notes(study: Study, discretisation: Discretisation) -> Iterator[str]:
    structure, dx = study.structure, discretisation.grid.dx
    if not structure.traits.disperses:
        yield no_dispersal_advice(structure)
    if structure.traits.uses_place and not (structure.rasters or declared_space(study).dx):
        yield f"Cells of {dx:g} were chosen from the kernels; for a habitat with finer detail, give space.dx."
    if discretisation.spread_bounds.is_unbounded.any():
        yield (
            "A rate rises without limit as density falls to zero, so the front accelerates for ever. Its leading edge "
            "soon falls below the smallest number that a computer holds. After that the simulated front is too slow."
        )
    if discretisation.coarse_set:
        from spread._simulate.discrete.coarse_cells import coarse_cells_note

        note = coarse_cells_note(*discretisation.coarse_set, dx, dx * structure.split)
        yield note + " That is for the set with the narrowest kernel." * (study.design.count > 1)


def _attributes(study: Study, discretisation: Discretisation) -> dict[str, str]:
    structure = study.structure
    attributes = {"method": ", ".join(sorted({scheme.method for scheme in discretisation.schemes if scheme}))}
    if notes := "\n".join(_notes(study, discretisation)):
        attributes["notes"] = notes
    crs = next((raster.crs for raster in structure.rasters.values() if raster.crs), None)
    return attributes | ({"crs": crs} if crs else {})


def _reporting(
    compute: Callable[..., Arrays],
    program: Program,
    setting: Setting,
    decay_rates: np.ndarray,
    chunk: Chunk,
    report: Report,
) -> Arrays:
    return compute(program, setting._replace(report=report), decay_rates, chunk)


def spatial_simulation(study: Study) -> Simulation:
    structure, environment = study.structure, study.structure.scenario.environment
    schedule = plan_steps(study)
    steps, runs = schedule.steps, schedule.replicates or 1
    check_rates(study, None)
    draws = draw_environment(structure, steps, runs) if environment else None
    discretisation = choose_discretisation(study, steps, draws)
    grid, schemes, spread_bounds = discretisation.grid, discretisation.schemes, discretisation.spread_bounds
    check_run(study, grid)
    saved_values = require_room_for_history(study, schedule, grid.cells)
    has_replicates = bool(draws and schedule.replicates)
    program = Program(structure, schemes, steps, study.platform == "cpu", save_stride(schedule, study.platform))
    stages, window = len(structure.stages), discretisation.window
    result_values = saved_values + runs * ((stages + 1) * grid.cells + 4 * (steps + 1))
    # Revision 1 corrects default thresholds, habitats, fat tails on a grid, and fronts that no thin leading edge pulls.
    is_pulled = (spread_bounds.is_linear & ~spread_bounds.is_unbounded & ~spread_bounds.has_fat_start).all()
    may_be_fat = any(CATALOGUE[scheme.family].tail in ("fat", "by shape") for scheme in schemes if scheme)
    is_plain = (
        is_pulled
        and not may_be_fat
        and structure.scenario.front.threshold is not None
        and not structure.traits.uses_place
    )
    compute = partial(compute_in_window, window, discretisation.window_schemes) if window else compute_invasions
    setting, decay_rates = Setting(grid, schedule.saved, draws), np.nan_to_num(spread_bounds.decay_rate, nan=1)
    is_long = seconds_per_step(discretisation.window_schemes or schemes) * steps * runs > _LONG_RUN_SECONDS
    working = working_values(stages, grid.cells, schemes) * (_MORE_ON_A_CPU if program.in_turn else runs)
    job = Job(
        compute=partial(compute, program, setting, decay_rates),
        compute_with_progress=(
            partial(_reporting, compute, program, setting, decay_rates) if is_long and program.in_turn else None
        ),
        cpu_chunk=_sets_per_call(grid.cells * steps * runs, study.design.count),
        working_bytes=8 * (working + 2 * saved_values),
        result_bytes=8 * result_values,
        finish=partial(
            summarise_runs, _criteria(structure, grid), _expectation(structure, spread_bounds, grid), has_replicates
        ),
        revision=int(not is_plain),
    )
    times = np.arange(steps + 1) if schedule.saved is None else schedule.saved
    coords = {"time": ("time", times, {"units": study.units("{time}")}), "replicate": np.arange(1, runs + 1)}
    labels = _labels(grid, ("replicate",) if has_replicates else ())
    simulation = Simulation(job, labels, coords | grid_coords(study, grid), _attributes(study, discretisation))
    return simulation if structure.traits.disperses else simulation._replace(why_no_speed="")

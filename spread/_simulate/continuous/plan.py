"""`simulate` for `[growth]` in one patch or many."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.continuous import equations
from spread._dynamics.continuous.leading_edge import Drive, LeadingEdge, is_seen_to_accelerate, leading_edge
from spread._dynamics.continuous.pulses import per_set
from spread._dynamics.continuous.stepping import cell_count, choose_stepping, may_rebound, most_at_once, read_duration
from spread._dynamics.density_probe import crowding_density
from spread._fronts.arrival_fit import LEAST_TO_FIT
from spread._fronts.speed_from_arrivals import Visits, chain_speed, edge_rate, stepping_error
from spread._fronts.tracking import front_arrays, front_watches, threshold_requirements, watched
from spread._model.parameters import Scope
from spread._model.requirements import Requirement
from spread._model.structure import Structure
from spread._numerics.ode.crossing_times import CrossingDetector
from spread._numerics.ode.integrator import Stepping, integrate
from spread._numerics.ode.snapshots import Saves
from spread._simulate.continuous.saved_times import has_pulses, plan_saved_times
from spread._simulate.plan import Simulation
from spread._space.network import link_count, patch_coords, patch_count
from spread._status import Status
from spread._study.shared_errors import raise_shared_faults
from spread._study.study import Label, Study
from spread._sweep.compiling import jit_for_one_thread
from spread._sweep.job import Arrays, Chunk, Job

_EXTINCT = 1e-9  # of a population's largest initial density


def _has_front(structure: Structure) -> bool:
    patches = structure.scenario.patches
    return patches is not None and patches.network in ("chain", "one_way")


def _capacity(structure: Structure, scope: Scope, near: Array) -> Array:
    """(sets,): the density at which growth stops in the last patch, or infinity."""
    varying = {name: jnp.asarray(scope[name]) for name in structure.values} | {"patch": scope["patch"]}
    in_last_patch = {name: (value[-1] if value.ndim == 2 else value)[..., None] for name, value in varying.items()}
    return crowding_density(structure, scope.where(in_last_patch | {"t": 0.0}), near[:, None])[:, 0]


def _threshold(structure: Structure, scope: Scope, y: Array, scale: Array) -> Array:
    """By default half the fullest patch at the start, so that the few who leak past a pinned front do not count."""
    if (given := structure.scenario.front.threshold) is not None:
        return per_set(scope, given, y.shape[-1])
    fullest = watched(structure, y).max(axis=0)
    if _has_front(structure) and not may_rebound(structure):
        # A front never reaches half of a start that is twice as crowded as any patch can stay.
        capacity = _capacity(structure, scope, jax.lax.stop_gradient(fullest))
        fullest = jnp.where(fullest > 1.99 * capacity, capacity, fullest)
    return jnp.where(fullest > 0, fullest / 2, _EXTINCT * scale)


def _watches(structure: Structure, threshold: Array, y: Array, scale: Array) -> list[CrossingDetector]:
    """For extinction, for colonisation, and on a chain for a front's retreat and its leading edge."""
    run = structure.scenario.run
    largest = y.max(axis=1)
    extinct = _EXTINCT * jnp.where(largest > 0, largest, scale)
    if run.extinct_below is not None:
        extinct = jnp.full_like(extinct, run.extinct_below)
    return [
        CrossingDetector(lambda y: y, extinct[:, None], rising=False),
        *front_watches(structure, threshold)[: None if _has_front(structure) else 1],
    ]


def _requirements(structure: Structure, scope: Scope, duration: float) -> Iterator[Requirement]:
    yield from equations.requirements(structure, scope, duration)
    yield from threshold_requirements(structure, scope)


@jit_for_one_thread(0, 1, 2)
def compute_runs(structure: Structure, stepping: Stepping, duration: float, saves: Saves, chunk: Chunk) -> Arrays:
    values, sets = {**chunk.shared, **chunk.swept}, len(chunk.rows)
    scope = equations.scope_by_place(structure, values, jnp)
    problem = equations.build_problem(structure, values, equations.initial_state(structure, scope, sets), duration)
    threshold = _threshold(structure, scope, problem.y, problem.scale)
    extinction, colonisation, *_ = watches = _watches(structure, threshold, problem.y, problem.scale)
    valid = equations.valid_sets(_requirements(structure, scope, duration), sets)
    solution = integrate(problem, stepping, valid, saves, watches)
    assert solution.saved is not None
    died, first, *_ = solution.passages
    by_patch = {
        "final": solution.y,
        "colonisation_time": jnp.where(jnp.isfinite(first) & valid, first, jnp.nan),
        "extinction_time": jnp.where(jnp.isfinite(died) & (solution.y <= extinction.levels), died, jnp.nan),
    }
    by_patch = {name: jnp.moveaxis(array, -1, 0) for name, array in by_patch.items()} | {"density": solution.saved}
    arrays = by_patch if structure.scenario.patches else {name: array[..., 0] for name, array in by_patch.items()}
    if _has_front(structure):
        arrays |= front_arrays(colonisation, solution.saved, solution.y, solution.passages[1:], duration)
        arrays["rows"] = chunk.rows
    return arrays | {"front_threshold": threshold, "end_time": solution.t, "status": solution.status}


def _finish(
    times: int, duration: float, stepping: Stepping, edge: LeadingEdge | None, arrays: dict[str, np.ndarray]
) -> Arrays:
    arrays = {name: array[:, :times] if name in ("density", "front") else array for name, array in arrays.items()}
    if "front" not in arrays:
        return arrays
    visits, rows, status = Visits(*map(arrays.pop, Visits._fields)), arrays.pop("rows"), arrays["status"]
    speed, error = chain_speed(visits, duration, edge.drive[rows] if edge else Drive.UNKNOWN)
    error += stepping_error(stepping, speed, edge_rate(visits))
    if edge:
        accelerates = is_seen_to_accelerate(edge.accelerates[rows], status, visits.first)
        status = np.where(accelerates, Status.ACCELERATING, status).astype(status.dtype)
    speed = np.select([status == Status.OK, status == Status.ACCELERATING], [speed, np.inf], np.nan)
    error, dtype = np.where(status == Status.OK, error, np.nan), visits.last.dtype
    return arrays | {"speed": speed.astype(dtype), "speed_error": error.astype(dtype), "status": status}


def _leading_edge(study: Study, duration: float) -> LeadingEdge | None:
    """None unless the patches are a chain that is long enough to give a speed."""
    structure, count = study.structure, patch_count(study.structure)
    if not _has_front(structure) or count < LEAST_TO_FIT + 2:
        return None
    places = {"patch": np.arange(1.0, count + 1)} | {name: study.shared[name] for name in structure.by_patch}
    return leading_edge(study, places, duration)


def _labels(structure: Structure) -> dict[str, Label]:
    patch = ("patch",) if structure.scenario.patches else ()
    labels = {
        "speed": Label((), "patches/{time}", "long-run speed of the front: 0 when it is pinned"),
        "speed_error": Label((), "patches/{time}", "how far the long-run speed may be from this"),
        "final": Label(("stage", *patch), "", "density at the end, just after any pulse there"),
        "colonisation_time": Label(patch, "{time}", "when the density first reached the front's threshold"),
        "extinction_time": Label(("stage", *patch), "{time}", "when a population that was present died out for good"),
        "end_time": Label((), "{time}", "when the run ended: early, if it blew up or failed"),
        "front": Label(("time",), "patches", "furthest crossing of the front's threshold"),
        "front_threshold": Label((), "", "the density that marks the front"),
        "density": Label(("time", "stage", *patch), "", "density; a pulse's time and the float below it are its sides"),
    }
    if not patch and structure.scenario.front.threshold is None:
        del labels["colonisation_time"], labels["front_threshold"]
    return labels


def growth_simulation(study: Study) -> Simulation:
    structure = study.structure
    equations.check_layout(structure)
    duration = read_duration(structure)
    stepping = choose_stepping(study, duration)
    first_set = equations.scope_by_place(structure, study.shared | study.design.take(np.arange(1)), np)
    raise_shared_faults(study, _requirements(structure, first_set, duration))

    schedule = plan_saved_times(study, duration, patch_count(structure))
    times = room = len(schedule.times)
    cells = cell_count(structure)
    if has_pulses(study) and schedule.before.any() and study.design.count * cells <= 1000:
        # With room to spare, another period needs no new program.
        room = max(4096, 1 << (times - 1).bit_length())
    remembered = 5 * stepping.memory * structure.traits.has_delays
    working = cells * (40 + 2 * room + remembered + 4 * cells * stepping.method.is_implicit) + 3 * link_count(structure)
    most = min(most_at_once(stepping.method, cells), 2048 / cells, 2**24 / working)
    chunk = 1 << int(np.log2(np.clip(most, 1, 256)))
    job = Job(
        compute=partial(compute_runs, structure, stepping, duration, schedule.saves(room)),
        cpu_chunk=chunk,
        least_chunk=min(chunk, 4) if cells <= 16 else 1,
        working_bytes=8 * working,
        result_bytes=8 * (cells + 1) * (times + 3),
        finish=partial(_finish, times, duration, stepping, _leading_edge(study, duration)),
        revision=int(_has_front(structure)),
    )
    coords = {"time": ("time", schedule.axis, {"units": study.units("{time}")})} | patch_coords(structure)
    return Simulation(job, _labels(structure), coords, schedule.attrs)

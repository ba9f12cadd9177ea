"""The plan of a run in continuous time: in one patch, in a network of them, or with diffusion on a line."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spread._dynamics.continuous import equations
from spread._dynamics.continuous.diffusion import check_sections, coefficient_requirements
from spread._dynamics.continuous.leading_edge import leading_edge
from spread._dynamics.continuous.stepping import choose_stepping, most_at_once, read_duration
from spread._errors import ModelError
from spread._fronts.arrival_fit import LEAST_TO_FIT
from spread._fronts.continuous_criteria import EDGE_LENGTHS, ChainCriteria, DiffusionCriteria
from spread._fronts.outcome import Expectation, FrontRecord, classify_run
from spread._fronts.speed_from_arrivals import Visits
from spread._numerics.ode.integrator import Stepping
from spread._simulate.continuous.choose_grid import choose_line, coarseness
from spread._simulate.continuous.run import compute_runs, run_requirements
from spread._simulate.continuous.saved_times import SavedTimes, has_pulses, plan_saved_times
from spread._simulate.continuous.scales import Scales
from spread._simulate.labels import run_labels
from spread._simulate.plan import Simulation
from spread._space.initial import check_initial
from spread._space.movement import Diffusion, Movement, Network, line_boundary
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Label, Study
from spread._sweep.job import Arrays, Job

_DIFFUSION_RTOL = 1e-6  # the grid's own error is larger
_LONG_RUN = 1e8  # unknowns times steps, which take some seconds: long enough to show how much is done
_USUAL_STEPS = 1000  # of a run on patches, when nothing forecasts more
_LEAST_TO_COARSEN = 16  # cells
_AROUND_PULSES = {
    "final": "density at the end, just after any pulse there",
    "density": "density; a pulse's time and the float below it are its sides",
}


class _Setup(NamedTuple):
    """The part of a plan that depends on the kind of movement."""

    movement: Movement
    stepping: Stepping
    duration: float
    criteria: ChainCriteria
    expectation: Expectation
    labels: dict[str, Label]
    least_steps: float  # that the integrator will take, in the slowest set


def continuous_simulation(study: Study) -> Simulation:
    setup = _set_up_diffusion(study) if study.structure.traits.has_grid else _set_up_network(study)
    schedule = plan_saved_times(study, setup.duration, setup.movement.places)
    coords = {"time": ("time", schedule.axis, {"units": study.units("{time}")})} | setup.movement.coords(study)
    return Simulation(_job(study, setup, schedule), setup.labels, coords, schedule.attrs)


def _set_up_network(study: Study) -> _Setup:
    structure = study.structure
    equations.check_layout(structure)
    duration = read_duration(structure)
    stepping, network = choose_stepping(study, duration), Network.from_structure(structure)
    scope = equations.scope_by_place(structure, study.shared | study.design.take(np.arange(1)), np)
    raise_shared_faults(study, run_requirements(structure, scope, network, stepping, duration))

    expectation = Expectation()
    if network.has_front and network.size >= LEAST_TO_FIT + 2:  # a shorter chain gives no speed
        by_patch = {name: study.shared[name] for name in structure.by_patch}
        edge = leading_edge(study, {"patch": np.arange(1.0, network.size + 1)} | by_patch, duration)
        expectation = Expectation(drive=edge.drive, must_accelerate=edge.accelerates)
    labels = run_labels(
        (
            *("speed", "speed_error", "final", "colonisation_time", "extinction_time", "end_time"),
            *("front", "front_threshold", "density"),
        ),
        network.dims,
        length_unit=network.length_unit,
        replicate=(),
        speed="long-run speed of the front: 0 when it is pinned",
        **_AROUND_PULSES,
    )
    if not network.dims and structure.scenario.front.threshold is None:
        del labels["colonisation_time"], labels["front_threshold"]
    least_steps = max(duration / (stepping.longest or np.inf), _USUAL_STEPS)
    return _Setup(network, stepping, duration, ChainCriteria(stepping, duration), expectation, labels, least_steps)


def _set_up_diffusion(study: Study) -> _Setup:
    structure, scenario = study.structure, study.structure.scenario
    check_sections(structure)
    duration = read_duration(structure)
    if scenario.run.method == "implicit":
        raise ModelError("run.method: the implicit method is for patches; with [diffusion], leave method out")
    stepping = choose_stepping(study, duration)
    raise_shared_faults(study, coefficient_requirements(structure, first_set(study)))
    grid, scales, edge = choose_line(study, duration)
    check_initial(structure, grid)
    # No formula gives the grid's error where rates jump or the habitat varies, so a coarser grid is run as well.
    varies = not structure.names_in([scenario.growth, scenario.pulses]).isdisjoint({"x", *structure.maps})
    has_coarse_copy = bool(varies or scales.jump.any()) and grid.cells >= _LEAST_TO_COARSEN
    line = Diffusion(grid, line_boundary(structure), has_coarse_copy)
    raise_shared_faults(study, run_requirements(structure, first_set(study), line, stepping, duration))

    memory = _steps_to_remember(study, scales, line, stepping, duration)
    stepping = replace(stepping, rtol=scenario.run.rtol or _DIFFUSION_RTOL, memory=memory)
    diffusion_length, coarse = np.sqrt(scales.diffusion * duration), coarseness(scales, grid.dx)
    expectation = Expectation(
        drive=edge.drive,
        decay_length=diffusion_length / np.sqrt(np.maximum(scales.growth * duration, EDGE_LENGTHS**2)),
        dispersal_length=diffusion_length,
        is_coarse=coarse > 1,
        grid_error=np.sqrt(scales.growth * scales.diffusion) * coarse / 8 / grid.dx,
        jump=scales.jump,
        must_accelerate=edge.accelerates,
    )
    labels = run_labels(
        ("speed", "speed_error", "final", "arrival_time", "front", "front_threshold", "density"),
        line.dims,
        length_unit=line.length_unit,
        replicate=(),
        speed_error="how far the long-run speed may be from this, the grid's error included",
        **_AROUND_PULSES,
    )
    criteria = DiffusionCriteria(stepping, duration, grid, line.boundary)
    least_steps = duration * np.max(_steps_per_time(scales, line, stepping))
    return _Setup(line, stepping, duration, criteria, expectation, labels, least_steps)


def _steps_per_time(scales: Scales, line: Diffusion, stepping: Stepping) -> np.ndarray:
    """The least, in each set, that keeps diffusion stable."""
    decay = line.fastest_decay(line.exchange_rate(scales.fastest_diffusion))
    return np.maximum(decay / stepping.method.reach, 1 / (stepping.longest or np.inf))


def _steps_to_remember(study: Study, scales: Scales, line: Diffusion, stepping: Stepping, duration: float) -> int:
    """Enough past steps to span the longest delay, at the short steps that diffusion needs."""
    unknowns, scope = len(study.structure.stages) * line.state_places, study.scope_by_set()
    usual = min(max(2**24 // unknowns, 1024), 8192)
    delays = [
        np.nan_to_num(np.ravel(scope(delay))).clip(0, duration) for delay in equations.distinct_delays(study.structure)
    ]
    steps_per_time = _steps_per_time(scales, line, stepping)
    needed = 1.5 * max((float((delay * steps_per_time).max()) for delay in delays), default=0)
    return usual if needed <= usual else 1 << int(np.ceil(np.log2(needed)))


def _job(study: Study, setup: _Setup, schedule: SavedTimes) -> Job:
    structure, movement, stepping = study.structure, setup.movement, setup.stepping
    unknowns = len(structure.stages) * movement.state_places
    times = slots = len(schedule.times)
    # A past step is a polynomial for each unknown, with its start and length.
    remembered = (stepping.method.terms + 3 / unknowns) * stepping.memory * structure.traits.has_delays
    if isinstance(movement, Network):
        if has_pulses(study) and schedule.before.any() and study.design.count * unknowns <= 1000:
            # With spare slots for saved states, another period of the pulses needs no new program.
            slots = max(4096, 1 << (times - 1).bit_length())
        jacobians = 4 * unknowns * stepping.method.is_implicit
        # Each detector stores a step's start, length and polynomial, which are copied when their roots are found.
        crossings = 2 * (stepping.method.terms + 2) * (4 if movement.has_front else 2)
        stages = 12 + 2 * len(stepping.method.weights)
        working = unknowns * (stages + crossings + 2 * slots + remembered + jacobians) + 3 * movement.links + 16
        most = min(most_at_once(stepping.method, unknowns), 2048 / unknowns, 2**24 / working)
        chunk = 1 << int(np.log2(np.clip(most, 1, 256)))
    else:
        working, chunk = unknowns * (50 + 2 * slots + remembered), 1
    compute = partial(compute_runs, structure, stepping, setup.duration, movement, schedule.saves(slots))
    is_long = study.platform == "cpu" and unknowns * setup.least_steps > _LONG_RUN
    return Job(
        compute=compute,
        compute_with_progress=compute if is_long else None,
        cpu_chunk=chunk,
        least_chunk=min(chunk, 4) if unknowns <= 16 else 1,
        working_bytes=8 * working,
        result_bytes=8 * (unknowns + 1) * (times + 3),
        finish=partial(_summarise_runs, setup.criteria, setup.expectation, times),
        revision=int(movement.has_front),
    )


def _summarise_runs(
    criteria: ChainCriteria, expectation: Expectation, times: int, arrays: dict[str, np.ndarray]
) -> Arrays:
    """Drop the spare slots for saved states, and replace a front's crossing times by its status and speed."""
    arrays = {name: array[:, :times] if name in ("density", "front") else array for name, array in arrays.items()}
    if "front" not in arrays:
        return arrays
    visits, expected = Visits(*map(arrays.pop, Visits._fields)), expectation.select(arrays.pop("rows"))
    record = FrontRecord.of_crossings(visits, arrays["final"], arrays["status"], arrays.pop("is_dying", False))
    status = classify_run(record, expected, criteria)
    speed, error = criteria.speeds(record, expected, status)
    return arrays | {"speed": speed, "speed_error": error, "status": status.astype(arrays["status"].dtype)}

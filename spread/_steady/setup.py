"""What `equilibria`, `threshold` and `branches` share: the models that they accept, and their job."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from spread._dynamics.continuous import equations
from spread._dynamics.continuous.stepping import choose_method, may_rebound, unknown_count
from spread._dynamics.discrete.rates import lifecycle_of
from spread._errors import ModelError
from spread._model.model import Model
from spread._model.parameters import Scope
from spread._model.requirements import Requirement
from spread._model.structure import Structure
from spread._model.traits import Traits
from spread._numerics.continuation.spectra import LEAST_NODES, MOST_DELAY_ROWS
from spread._numerics.ode.integrator import Stepping
from spread._numerics.ode.runge_kutta import TSIT5
from spread._space.initial import check_initial, initial_requirements
from spread._status import Status
from spread._steady import period_map, programs
from spread._steady.system import ModelSystem, Setup
from spread._study.shared_errors import raise_shared_faults
from spread._study.study import Study, require_model
from spread._sweep.compiling import briefly, jit
from spread._sweep.job import Arrays, Chunk, Job

MOST_DENSITIES = 500

Solver = Callable[[ModelSystem, np.ndarray], Arrays]  # takes a chunk's system, and the indices of its valid sets


def read_interval(verb: str, model: Model, name: Any, interval: Any) -> tuple[float, float]:
    if not isinstance(name, str):
        raise ModelError(f"{verb}: expected the name of a parameter, not {name!r:.60}")
    require_model(model)._structure.require_parameters([name], verb)
    try:
        start, stop = (float(end) for end in (interval if not isinstance(interval, str) else ()))
    except (TypeError, ValueError):
        raise ModelError(f"{verb}: the range of {name} is two numbers, (start, stop), not {interval!r:.60}") from None
    if not math.isfinite(stop - start) or start == stop:
        raise ModelError(f"{verb}: the range of {name} needs two different finite ends, not ({start:g}, {stop:g})")
    return start, stop


def _check_model(verb: str, structure: Structure) -> None:
    traits = structure.traits
    match traits:
        case Traits(has_grid=True):
            is_continuous = traits.time == "continuous"
            others = "speed or simulate" if is_continuous else "speed, simulate or (for the habitat's size) threshold"
            raise ModelError(f"{verb}: this model has space; use {others}, or leave out its dispersal and [space]")
        case Traits(environment="cycle" | "random"):
            raise ModelError(f"{verb}: nothing stays constant in a changing [environment]; use speed or simulate")
        case Traits(uses_time=True):
            raise ModelError(f"{verb}: a formula depends on t, so nothing stays constant; use simulate")
        case Traits(has_delays=True) if programs.is_map(structure):
            raise ModelError(
                f"{verb}: the stability of periodic pulses together with lag is not computed; use simulate"
            )
    size = unknown_count(structure)
    most = MOST_DELAY_ROWS // (LEAST_NODES + 9) if traits.has_delays else MOST_DENSITIES
    if size > most:
        raise ModelError(
            f"{verb}: takes up to {most} densities (stages times patches){' with lag' * traits.has_delays}, "
            f"and this model has {size:,}; use fewer patches, or simulate"
        )
    if traits.time == "discrete":
        check_initial(structure, None)
    else:
        equations.check_layout(structure)


def _requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    if structure.traits.time == "continuous":
        yield from equations.requirements(structure, scope, 0.0)
        yield from period_map.period_requirements(structure, scope)
        return
    yield from initial_requirements(structure, scope, None)
    lifecycle = lifecycle_of(structure)
    rates = [(term.place, term.rate) for route in lifecycle.routes for term in route.terms]
    for place, entry in [*rates, *((f"lifecycle.ceiling.{k}", v) for k, v in lifecycle.ceiling.items())]:
        if not structure.depends_on(entry) & structure.densities:
            yield Requirement(place, [entry], scope(entry), scope(entry) >= 0, "must be a number, and not negative")


def _check_range(study: Study, name: str, interval: tuple[float, float]) -> None:
    structure = study.structure
    if name in study.design.columns:
        raise ModelError(f"over: {name} is the parameter that {study.verb} varies, so it cannot be swept as well")
    scenario = structure.scenario
    sections = [scenario.lifecycle, scenario.growth, scenario.patches, scenario.kernels, scenario.migration]
    if name not in structure.names_in([*sections, scenario.pulses, scenario.initial]):
        raise ModelError(f"{study.verb}: no rate depends on {name}; choose a parameter that the model uses")


def prepare(study: Study, name: str | None = None, interval: tuple[float, float] = (0.0, 0.0)) -> Setup:
    """Check the study, and choose its integrators. `name` is the parameter that varies over `interval`, if any."""
    structure, run = study.structure, study.structure.scenario.run
    _check_model(study.verb, structure)
    if study.precision != "float64":
        raise ModelError(f"precision: {study.verb} tells nearby states apart, which needs float64")
    if name:
        _check_range(study, name, interval)
    first_set = study.shared | study.design.take(np.arange(1))
    inside = interval[0] + (interval[1] - interval[0]) / math.pi
    for value in (interval[0], inside) if name else (None,):
        scope = equations.scope_by_place(structure, first_set | ({name: np.array([value])} if name else {}), np)
        with np.errstate(all="ignore"):
            raise_shared_faults(study, _requirements(structure, scope))

    # Stability is that of the differential equations, so a fixed-step method under [run] is ignored.
    is_implicit = structure.traits.time == "continuous" and run.method == "implicit"
    method = choose_method(structure) if is_implicit else TSIT5
    stepping = partial(Stepping, method, is_branchless=study.platform != "cpu")
    exact = stepping(1e-11, max_steps=run.max_steps or 60_000, follows_troughs=True)
    rough = stepping(1e-8, max_steps=run.max_steps or 100_000, memory=2048, follows_troughs=may_rebound(structure))
    by_patch = {key: study.shared[key] for key in structure.by_patch}
    tried_first = replace(exact, method=TSIT5) if is_implicit and programs.is_map(structure) else None
    return Setup(structure, by_patch, exact, rough, name, interval, tried_first)


@jit(0)
def _evaluate_sets(structure: Structure, chunk: Chunk) -> Arrays:
    """Each set's numbers and initial state, and whether it is valid."""
    values, sets = {**chunk.shared, **chunk.swept}, len(chunk.rows)
    numbers = {name: jnp.broadcast_to(values[name], (sets,)) for name in programs.number_names(structure)}
    scope = equations.scope_by_place(structure, values, jnp)
    return {
        "numbers": jnp.array(list(numbers.values())).reshape(-1, sets).T,
        "initial": programs.initial_states(structure, values | numbers, sets).T,
        "valid": equations.valid_sets(_requirements(structure, scope), sets),
    }


def _solve_chunk(setup: Setup, solver: Solver, sets: dict[str, np.ndarray]) -> Arrays:
    with np.errstate(all="ignore"):
        system = ModelSystem(setup, sets["numbers"], np.where(sets["valid"][:, None], sets["initial"], 0))
        arrays = solver(system, np.flatnonzero(sets["valid"]))
    conserves = np.isin(np.arange(len(sets["valid"])), list(system.laws))
    return arrays | {"status": np.where(sets["valid"], arrays["status"], Status.INVALID), "conserves": conserves}


def steady_job(setup: Setup, solver: Solver, batch_width: int, listed: int) -> Job:
    """The job that calls `solver` on each chunk. Per set, it works on `batch_width` states and lists up to `listed`.

    Continuation steps depend on eigenvalues, so the solver runs on the host, and calls the compiled programs for
    derivatives and runs.
    """
    size = unknown_count(setup.structure)
    working = 8 * batch_width * (8 * (size + 1) ** 2 + 2000 * size / math.sqrt(batch_width))
    chunk = 1 << int(np.log2(np.clip(min(1e8 / working, 8192 / batch_width), 1, 256)))
    return Job(
        compute=partial(briefly, _evaluate_sets, setup.structure),
        cpu_chunk=chunk,
        least_chunk=chunk,
        working_bytes=working,
        result_bytes=8 * listed * (size + 6),
        finish=partial(_solve_chunk, setup, solver),
        revision=int(setup.is_period_map),
    )

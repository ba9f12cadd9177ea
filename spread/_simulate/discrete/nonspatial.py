"""`simulate` of a life cycle that has no space: a matrix model or a difference equation.

n(t + 1) = A(n(t), t)·n(t)
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.discrete.environment import EnvironmentDraws, draw_environment, values_by_step
from spread._dynamics.discrete.reaction import with_constants
from spread._dynamics.discrete.step import advance, as_state, at_step
from spread._errors import ModelError
from spread._model.requirements import all_met
from spread._model.structure import Structure
from spread._simulate.discrete.checks import check_run, run_requirements
from spread._simulate.discrete.schedule import plan_steps, require_room_for_history, save_stride, take_steps
from spread._simulate.labels import run_labels
from spread._simulate.plan import Simulation
from spread._space.initial import initial_density
from spread._status import Status
from spread._study.study import Study
from spread._sweep.compiling import jit
from spread._sweep.job import Arrays, Chunk, Job

_MOST_VALUES = 10_000_000  # of the densities that are saved without having been asked for


@jit(0, 1, 2)
def compute_populations(
    structure: Structure, steps: int, stride: int | None, saved: Array, draws: EnvironmentDraws | None, chunk: Chunk
) -> Arrays:
    def one_run(values: Any, draws: EnvironmentDraws | None) -> Arrays:
        scope = structure.scope(values, jnp)
        by_step = values_by_step(structure, scope, draws) if draws else {}
        constant = with_constants(structure, scope, by_step)

        def step(t: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            state = advance(structure, at_step(constant, by_step, t), carry[0])
            # Once a density is infinite, NaN follows from it and is no fault of a rate.
            return state, carry[1] | (sum(state) == jnp.inf if isinstance(state, tuple) else state.sum() == jnp.inf)

        start = as_state(initial_density(structure, scope, None)), jnp.array(False)
        (state, blew_up), density = take_steps(step, start, steps, saved, lambda carry: jnp.asarray(carry[0]), stride)
        valid, final = all_met(run_requirements(structure, scope, None)), jnp.asarray(state)
        status = jnp.where(blew_up, Status.BLOW_UP, jnp.where(jnp.isnan(final).any(), Status.INVALID, Status.OK))
        status = jnp.where(valid, status, Status.INVALID).astype(jnp.int8)
        assert density is not None
        usable = valid & jnp.isfinite(density).all(axis=1, keepdims=True)
        final = jnp.where(status == Status.OK, final, jnp.nan)
        return {"final": final, "density": jnp.where(usable, density, jnp.nan), "status": status}

    def one_set(values: Any) -> Arrays:
        if draws is None:
            return one_run(values, None)
        runs = jax.vmap(partial(one_run, values))(draws)
        if structure.scenario.run.replicates is None:
            return jax.tree.map(lambda array: array[0], runs)
        return runs | {"status": runs["status"].max()}

    return chunk.each(one_set)


def nonspatial_simulation(study: Study) -> Simulation:
    structure, schedule = study.structure, plan_steps(study)
    if structure.scenario.run.method not in (None, "auto"):
        raise ModelError("run.method: this chooses a convolution, and nobody moves in this model; leave it out")
    check_run(study, None)
    steps, runs = schedule.steps, schedule.replicates or 1
    if schedule.saved is None:
        all_fit = study.design.count * runs * len(structure.stages) * steps <= _MOST_VALUES
        schedule = schedule._replace(saved=np.arange(steps + 1) if all_fit else np.array([0, steps]))
    assert schedule.saved is not None
    values = require_room_for_history(study, schedule, 1)
    draws = draw_environment(structure, steps, runs) if structure.scenario.environment else None
    copies, per_stage = (3, 20) if study.platform == "cpu" else (2, 3)  # a GPU keeps a formula's terms in registers
    working = copies * values + runs * (per_stage * len(structure.stages) + (8 * steps if draws else 0))
    chunk = 1 << int(np.log2(np.clip(2**20 / working, 1, 1024)))
    job = Job(
        compute=partial(
            compute_populations, structure, steps, save_stride(schedule, study.platform), schedule.saved, draws
        ),
        cpu_chunk=chunk,
        least_chunk=min(chunk, 8),
        working_bytes=8 * working,
        result_bytes=8 * (values + runs * len(structure.stages)),
    )
    replicate = ("replicate",) if draws and schedule.replicates else ()
    labels = run_labels(("final", "density"), replicate=replicate)
    coords = {"time": ("time", schedule.saved, {"units": study.units("{time}")}), "replicate": np.arange(1, runs + 1)}
    return Simulation(job, labels, coords, {})

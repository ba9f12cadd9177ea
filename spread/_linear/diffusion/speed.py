"""`speed` of a `[growth]` model that diffuses into empty, uniform space.

    c* = min over s > 0 of λ(J + s²·D) / s,

where λ is the eigenvalue of largest real part, J the Jacobian at zero density, and D the diagonal matrix of diffusion
coefficients. For one population this is the Fisher-KPP speed 2√(rD).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from spread._dynamics.continuous.diffusion import check_sections, coefficient_requirements
from spread._errors import ModelError
from spread._linear.answer import LinearAnswer, speed_variables, with_elasticities
from spread._linear.diffusion.jacobian import linearised, low_density_facts
from spread._linear.one_set import for_one_set
from spread._model.structure import Structure
from spread._numerics import stacks
from spread._numerics.waves.diffusive import Mode, leading_mode, minimal_speed
from spread._status import Status
from spread._study.labels import SPEED_LABELS, parameter_coords
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Study
from spread._sweep.compiling import jit
from spread._sweep.job import Arrays, Chunk, Job

# Reasons why a set has no linear speed, and so is INVALID. A reason that holds in every set is raised as an error.
_OBSTACLES = {
    "is_fed": "a population appears in empty space, so there is no front; use simulate",
    "is_unlinked": "the populations do not all give rise to one another when rare (as with competitors or predators), "
    "so there is no one linear speed; use simulate, or model the invader alone with its resident as a parameter",
}


@jit(0, 1)
def compute_speeds(structure: Structure, with_sensitivities: bool, chunk: Chunk) -> Arrays:
    found = chunk.each(partial(low_density_facts, structure), axis=-1)
    jacobian, diffusion = found["jacobian"], found["diffusion"]
    is_number = jnp.isfinite(jacobian).all(axis=(0, 1)) & (jnp.isfinite(diffusion) & (diffusion >= 0)).all(axis=0)
    is_cooperative = ((jacobian >= 0) | stacks.identity(len(jacobian))).all(axis=(0, 1))
    is_unlinked = is_number & ~(is_cooperative & stacks.reachable(jacobian > 0).all(axis=(0, 1)))
    at_zero = leading_mode(jacobian)
    grows, moves = at_zero.rate > at_zero.rounding, diffusion.max(axis=0) > 0
    decay, front = minimal_speed(jacobian, diffusion, at_zero)
    valid = is_number & is_cooperative & ~found["is_fed"] & ~(is_unlinked & grows)
    known = jnp.where(valid & ~found["has_no_limit"], 1, jnp.nan)
    speed = jnp.where(moves, front.rate / decay, 0)
    numbers = {
        "speed": speed,
        "speed_left": speed,
        "decay_rate": jnp.where(moves, decay, jnp.nan),
        "growth_rate": at_zero.rate * known,
    }
    answer = LinearAnswer(
        numbers,
        valid=valid,
        allee=found["is_allee"],
        growth_in_doubt=found["has_no_limit"],
        grows=grows,
        speed_in_doubt=moves & ~(front.rounding < 1e-3 * front.rate),
    )
    arrays = speed_variables(answer, jnp)
    arrays |= {
        "stable_structure": at_zero.right * known,
        "front_structure": jnp.where((arrays["status"] == Status.OK) & moves, front.right, jnp.nan),
        "reproductive_value": at_zero.left / stacks.total(at_zero.left * at_zero.right) * known,
    }
    if with_sensitivities:
        arrays |= _sensitivities(structure, chunk, jacobian, arrays, at_zero, front)
    arrays |= {"is_fed": found["is_fed"], "is_unlinked": is_unlinked & grows}
    return {name: jnp.moveaxis(array, -1, 0) for name, array in arrays.items()}


def _sensitivities(
    structure: Structure, chunk: Chunk, jacobian: Array, found: Arrays, at_zero: Mode, front: Mode
) -> Arrays:
    """By the envelope theorem s* may be held fixed, since dc/ds = 0 there."""
    names, growth_rate, decay = structure.scalar_parameters, found["growth_rate"], found["decay_rate"]

    def one_set(values: Mapping[str, Any]) -> tuple[Any, Array]:
        def nudged(perturbations: Array) -> tuple[Array, Array]:
            return linearised(structure, structure.scope(values, jnp, dict(zip(names, perturbations, strict=True))))

        scope = structure.scope(values, jnp)
        return jax.jacfwd(nudged)(jnp.zeros(len(names))), jnp.array([scope[name] for name in names], float)

    (of_jacobian, of_diffusion), values = chunk.each(one_set, axis=-1)
    by_entry, growth_by_entry = front.gradient / decay, at_zero.gradient + 0 * growth_rate
    of_speed = (by_entry[:, :, None] * of_jacobian).sum(axis=(0, 1))
    of_speed += decay * (stacks.diagonal(front.gradient)[:, None] * of_diffusion).sum(axis=0)
    of_growth = (growth_by_entry[:, :, None] * of_jacobian).sum(axis=(0, 1))
    slopes = {
        "sensitivity": of_speed,
        "matrix_sensitivity": by_entry,
        "growth_sensitivity": of_growth,
        "growth_matrix_sensitivity": growth_by_entry,
    }
    return with_elasticities(slopes, found, jnp, parameters=values, entries=jacobian)


def _check(study: Study) -> None:
    structure, scenario = study.structure, study.structure.scenario
    if scenario.patches and not scenario.diffusion:
        raise ModelError(
            "speed: patches have no linear speed; use simulate for the front's speed on a chain, "
            "or threshold for where pinning ends"
        )
    if not structure.traits.has_grid:
        raise ModelError(
            "speed: nothing moves in this model; add [diffusion], or use equilibria for its growth and rest"
        )
    check_sections(structure)
    used = structure.names_in(scenario.growth)
    for applies, reason in (
        (used & {*("x", "y")[: structure.axes], *structure.maps}, "the habitat varies"),
        ("t" in used, "growth depends on t"),
        (scenario.pulses, "it has pulses"),
        (structure.traits.has_delays, "growth has a lag"),
    ):
        if applies:
            raise ModelError(f"speed: this [diffusion] model has no linear speed here, because {reason}; use simulate")
    raise_shared_faults(study, coefficient_requirements(structure, first_set(study)))


def speed_job(structure: Structure, with_sensitivities: bool) -> Job:
    size, per_parameter = len(structure.stages), len(structure.scalar_parameters) * with_sensitivities
    chunk = 1 << max(int(np.log2(512 / size**2)), 0)
    return Job(
        compute=partial(compute_speeds, structure, with_sensitivities),
        cpu_chunk=chunk,
        least_chunk=chunk,
        working_bytes=8 * size**2 * (12 + 2 * per_parameter),
        result_bytes=8 * (5 + 3 * size + 4 * per_parameter + 4 * size**2 * with_sensitivities),
        revision=2,
    )


def diffusion_speed(study: Study, sensitivities: bool) -> xr.Dataset:
    _check(study)
    job = speed_job(study.structure, sensitivities)
    arrays = study.run(job if study.design.columns else for_one_set(job))
    for name, obstacle in _OBSTACLES.items():
        if arrays[name].all():
            raise ModelError(f"speed: {obstacle}")
    stages = list(study.structure.stages)
    return study.label(arrays, SPEED_LABELS, {"to": stages, "from": stages} | parameter_coords(study.structure))

"""`speed` of a life cycle whose environment changes: exact for a cycle, and with a standard error in random years."""

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from spread._dynamics.discrete import rates
from spread._dynamics.discrete.environment import (
    EnvironmentDraws,
    draw_by_episode,
    environment_of,
    environment_requirements,
    in_each_state,
)
from spread._errors import ModelError
from spread._linear.answer import LinearAnswer, speed_variables, with_elasticities
from spread._linear.varying.matrix_sequence import MatrixSequence
from spread._linear.varying.solve import Waves, solve_classes, tilted_growth
from spread._memory import require_memory
from spread._model.densities import at_density
from spread._model.requirements import all_met
from spread._model.structure import Structure
from spread._status import Status
from spread._study.labels import SPEED_LABELS, parameter_coords
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Label, Study
from spread._sweep.compiling import jit
from spread._sweep.job import Arrays, Chunk, Job

_SEQUENCES = 64
_SAMPLES, _FEWEST_SAMPLES, _MOST_ENTRIES_SAMPLED = 1 << 17, 1 << 14, 1 << 24

_LABELS = SPEED_LABELS | {
    "speed_error": Label((), SPEED_LABELS["speed"].units, "standard error of the speed"),
    "growth_rate_error": Label((), SPEED_LABELS["growth_rate"].units, "standard error of the growth rate"),
}
_LISTED_FIRST = ("speed", "speed_error", "speed_left", "decay_rate", "growth_rate", "growth_rate_error")


def _one_set(
    structure: Structure,
    with_sensitivities: bool,
    sample: EnvironmentDraws | None,
    extremes: Mapping[str, Any],
    values: Any,
) -> Arrays:
    scope = structure.scope(values, jnp)
    sequence = MatrixSequence(structure, scope, sample)
    summary = sequence.summary()
    summary = summary._replace(valid=summary.valid & all_met(environment_requirements(structure, scope)))
    waves = solve_classes(sequence, summary, any(move.drifts for _, move in rates.parts_of(structure)))
    front, is_reliable = waves.front, waves.is_reliable & sequence.are_representative
    if extremes:
        # A draw too rare to have been sampled still makes κ infinite, if it puts a kernel's pole below s*.
        poles = jnp.where(front.entries, sequence.poles_with(extremes), jnp.inf).min(axis=(1, 2))
        is_reliable &= ~(front.decay_rate > 1.01 * poles).any()

    growth_rate = jnp.where(sequence.are_representative, jnp.exp(waves.growth.mean), jnp.nan)
    numbers = {
        "speed": front.speed[0],
        "speed_left": front.speed[-1],
        "decay_rate": front.decay_rate[0],
        "growth_rate": growth_rate,
    }
    if sample is not None:
        numbers |= {"speed_error": front.error[0], "growth_rate_error": growth_rate * waves.growth.error}
    answer = LinearAnswer(
        numbers,
        valid=summary.valid,
        allee=summary.allee,
        growth_in_doubt=~is_reliable,  # here any doubt outranks a lack of growth, or a fat tail
        grows=waves.growing.any(),
        fat_tailed=front.speed[0] == jnp.inf,
    )
    arrays = speed_variables(answer, jnp)
    return arrays | (_sensitivities(structure, sample, values, waves, arrays) if with_sensitivities else {})


def _sensitivities(
    structure: Structure, sample: EnvironmentDraws | None, values: Any, waves: Waves, found: Arrays
) -> Arrays:
    """By the envelope theorem s* is held fixed. So is the sequence of states.

    The result is therefore NaN for a parameter that sets the states' probabilities.
    """
    names, environment, front = structure.scalar_parameters, environment_of(structure), waves.front
    s = jnp.where(front.is_smooth[0], front.decay_rate[0], jnp.nan)

    def nudged(perturbations: Array) -> tuple[Array, Array]:
        sequence = MatrixSequence(
            structure, structure.scope(values, jnp, dict(zip(names, perturbations, strict=True))), sample
        )
        at_zero = sequence.growth(waves.growth_entries, lambda matrix: jnp.zeros_like(matrix.drifts))
        kappas = jnp.stack([tilted_growth(sequence, front.entries[0], s)[0].mean(), at_zero[0].mean()])
        return kappas, sequence.rates_by_state()

    def along(nudge: Array) -> Array:
        (_, rates_now), (change, rates_change) = jax.jvp(nudged, (jnp.zeros(len(names)),), (nudge,))
        # The matrices hold logarithms of rates, so there is no derivative at a rate of zero.
        return jnp.where(((rates_now == 0) & (rates_change != 0)).any(), jnp.nan, change)

    scope = structure.scope(values, jnp)
    unknown = structure.overridden | structure.names_in([environment.order, environment.weights])
    changes = jax.vmap(along, out_axes=1)(jnp.eye(len(names)))
    changes = jnp.where(np.array([name in unknown for name in names], bool), jnp.nan, changes)
    # A derived parameter that changes with the environment has no single value, and so no elasticity.
    varied = [k for k in structure.derived if structure.depends_on(structure.derived[k]) & environment.parameters]
    own = jnp.array([jnp.nan if name in varied else scope[name] for name in names], float)
    slopes = {
        "sensitivity": jnp.where(found["status"] == Status.OK, changes[0] / s, jnp.nan),
        "growth_sensitivity": jnp.where(found["growth_rate"] > 0, changes[1] * found["growth_rate"], jnp.nan),
    }
    return with_elasticities(slopes, found, jnp, parameters=own)


@jit(0, 1)
def _speeds(
    structure: Structure,
    with_sensitivities: bool,
    sample: EnvironmentDraws | None,
    extremes: Mapping[str, Any],
    chunk: Chunk,
) -> Arrays:
    return chunk.each(partial(_one_set, structure, with_sensitivities, sample, extremes), in_turn=sample is not None)


def _draw_sample(structure: Structure) -> EnvironmentDraws:
    environment = environment_of(structure)
    affordable = max(_MOST_ENTRIES_SAMPLED // len(structure.stages) ** 2, _FEWEST_SAMPLES)
    # Each sequence must go round a cycle many times.
    samples = max(environment.samples or min(_SAMPLES, affordable), 32 * _SEQUENCES * len(environment.states))
    require_memory(80 * samples * (2 + len(environment.draws)), "environment.samples", "take fewer")
    return draw_by_episode(structure, samples // _SEQUENCES, _SEQUENCES)


def _extreme_draws(structure: Structure) -> dict[str, np.ndarray]:
    """Every combination of the extreme values of the draws that kernels depend on. Other draws are at their medians."""
    draws, used = environment_of(structure).draws, structure.names_in(structure.scenario.kernels)
    if used.isdisjoint(draws):
        return {}
    shares = np.array(list(itertools.product(*([0, 1] if name in used else [0.5] for name in draws))))
    return {name: draws[name].quantile(own) for name, own in zip(draws, shares.T, strict=True)}


def environment_job(study: Study, with_sensitivities: bool) -> Job:
    structure = study.structure
    sample = _draw_sample(structure) if structure.traits.is_random else None
    _check(study, sample)
    size, environment = len(structure.stages), environment_of(structure)
    at_once = _SEQUENCES if environment.draws else len(environment.overrides)
    products = sample is None or max(environment.lasts) > 1
    elements = at_once * size**2 * (len(rates.parts_of(structure)) + size * products)
    sample_elements = 0 if sample is None else sample.step.size * (8 + len(environment.states) + size**2 // 16)
    directions = 2 + len(structure.scalar_parameters) * with_sensitivities
    chunk = 1 if sample is not None else 1 << int(np.clip(np.log2(8_000 / elements), 0, 6))
    return Job(
        compute=partial(_speeds, structure, with_sensitivities, sample, _extreme_draws(structure)),
        cpu_chunk=chunk,
        least_chunk=chunk,
        in_turn=sample is not None,
        working_bytes=8 * directions * (3 * elements + sample_elements / 2),
        result_bytes=8 * 4 * directions,
    )


def _check(study: Study, sample: EnvironmentDraws | None) -> None:
    structure, scope = study.structure, first_set(study)
    rates.require_linear_form(structure, "speed")
    raise_shared_faults(study, environment_requirements(structure, scope))
    drawn = at_density(structure, scope).where({} if sample is None else sample.draws)
    states = in_each_state(structure, drawn)
    for number, in_state in enumerate(states, start=1):
        try:
            raise_shared_faults(study, rates.speed_requirements(structure, in_state))
        except ModelError as error:
            where = f"in environment.states[{number}], " if environment_of(structure).states else ""
            remedy = " (a draw can be cut off with low or high)" if sample is not None and sample.draws else ""
            raise ModelError(f"{where}{error}{remedy}") from None


def varying_speed(study: Study, sensitivities: bool) -> xr.Dataset:
    arrays = study.run(environment_job(study, sensitivities))
    return study.label(
        arrays, {name: _LABELS[name] for name in _LISTED_FIRST} | _LABELS, parameter_coords(study.structure)
    )

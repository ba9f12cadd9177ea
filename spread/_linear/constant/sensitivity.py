"""Sensitivities and elasticities of the speed and the growth rate, by parameter and by matrix entry.

The solver gives the gradients with respect to the wave matrix H. For a parameter p, the chain rule gives
dc*/dp = Σ (∂c*/∂H)·(dH/dp), summed over the rates and the kernels' parameters.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.discrete import rates
from spread._linear.answer import with_elasticities
from spread._linear.constant.solve import Gradients
from spread._model.densities import at_density
from spread._model.structure import Structure
from spread._numerics.waves.wave_matrix import WaveMatrix
from spread._status import Status
from spread._sweep.compiling import jit
from spread._sweep.job import Arrays, Chunk


def _directional_derivative(gradient: Any, direction: Any) -> Array:
    """One value per set. A component that does not change adds 0, even if its gradient is NaN."""
    terms = jax.tree.map(
        lambda slope, step: jnp.where(step == 0, 0, slope * step).reshape(-1, step.shape[-1]).sum(axis=0),
        gradient,
        direction,
    )
    return jax.tree.reduce(jnp.add, terms)


@jit(0)
def sensitivities(structure: Structure, chunk: Chunk, found: Arrays, gradients: Gradients) -> Arrays:
    names = structure.scalar_parameters
    # Rates are taken just above zero density, since at zero (total / K) ** b has no derivative for b < 1.
    rare = float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.6

    def matrix_and_values(perturbations: Array) -> tuple[WaveMatrix, Array, Array]:
        def one_set(values: Any) -> tuple[WaveMatrix, Array, Array]:
            scope = structure.scope(values, jnp, dict(zip(names, perturbations, strict=True)))
            own = jnp.array([scope[name] for name in names], float)
            shares = jnp.array([move.share(scope) for _, move in rates.parts_of(structure)], float)
            return rates.wave_matrix(structure, at_density(structure, scope, rare)), own, shares

        return chunk.each(one_set, axis=-1)

    (matrix, values, shares), derivative = jax.linearize(matrix_and_values, jnp.zeros(len(names)))

    def along(nudge: Array) -> tuple[Array, Array]:
        direction = derivative(nudge)[0]
        # Just above zero density, a crowding parameter has a tiny derivative. Round it to 0.
        slopes = jnp.where(jnp.abs(direction.rates) < rare**0.7 * matrix.rates, 0, direction.rates)
        direction = replace(direction, rates=slopes)
        by_speed = _directional_derivative(gradients.speed, direction)
        return by_speed, _directional_derivative(gradients.growth_rate, direction.rates.sum(axis=0))

    of_speed, of_growth = jax.vmap(along)(jnp.eye(len(names)))
    entries = matrix.rates.sum(axis=0)
    split = _split_of_entries(structure, matrix, shares)
    by_entry = jnp.where(split > 0, gradients.speed.rates * split, 0).sum(axis=0)
    slopes = {
        "sensitivity": jnp.where(found["status"] == Status.OK, of_speed, jnp.nan),
        "matrix_sensitivity": by_entry,
        "growth_sensitivity": jnp.where(jnp.isfinite(found["growth_rate"]), of_growth, jnp.nan),
        "growth_matrix_sensitivity": gradients.growth_rate,
    }
    arrays = with_elasticities(slopes, found, jnp, parameters=values, entries=entries, is_absent=entries == 0)
    return {name: jnp.moveaxis(array, -1, 0) for name, array in arrays.items()}


def _split_of_entries(structure: Structure, matrix: WaveMatrix, shares: Array) -> Array:
    """The share of each part in a small rise of each entry, (parts, to, from, batch).

    A positive entry keeps its present split among kernels. An entry of zero takes its declared kernel, if any.
    """
    routes = [route for route, _ in rates.parts_of(structure)]
    declared = np.stack([route.declared for route in routes])
    declared |= ~declared.any(axis=0) & np.array([route.kernel is None for route in routes])[:, None, None]
    weights = jnp.where(matrix.rates.sum(axis=0) > 0, matrix.rates, declared[..., None] * shares[:, None, None])
    return weights / weights.sum(axis=0)

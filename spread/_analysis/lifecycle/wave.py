"""The Neubert-Caswell speed of a chunk of sets.

Rates come from a small program that is particular to the model. The solver sees only matrices, so models of
one size with the same kernel families share its compiled form.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._analysis.lifecycle import rates
from spread._model.structure import Structure
from spread._numerics import stacks
from spread._numerics.wave_matrix import WaveMatrix
from spread._numerics.wave_speed import choose, classes_of, fastest_wave, grows, speed_gradient, whole_wave
from spread._status import Status
from spread._sweep.job import Arrays, Chunk


class Linearised(NamedTuple):
    """A batch of models at low density. The batch is the last axis."""

    matrix: WaveMatrix
    valid: Array
    allee: Array


class Gradients(NamedTuple):
    """Derivatives with respect to everything in a `WaveMatrix`, and shaped like it."""

    speed: WaveMatrix
    growth_rate: Array  # (to, from, batch); it is the same for every part


@partial(jax.jit, static_argnums=0)
def linearise(structure: Structure, chunk: Chunk) -> Linearised:
    def one_set(values: Any) -> Linearised:
        scope = rates.at_density(structure, structure.scope(values, jnp))
        valid = rates.all_met(rates.speed_requirements(structure, scope))
        return Linearised(rates.wave_matrix(structure, scope), valid, rates.has_allee_effect(structure, scope))

    return chunk.each(one_set, axis=-1)


@partial(jax.jit, static_argnames="with_gradients")
def solve(model: Linearised, with_gradients: bool = False) -> tuple[Arrays, Gradients | None]:
    """The variables of `speed`, sets first."""
    # An invalid set is solved as an empty one, so that it holds up no loop.
    matrix = choose(model.valid, model.matrix, jax.tree.map(jnp.ones_like, model.matrix))
    matrix = replace(matrix, rates=jnp.where(model.valid, matrix.rates, 0))
    classes = classes_of(matrix)
    if matrix.has_drift:
        both = jax.lax.map(lambda sign: fastest_wave(matrix.facing(sign), classes), jnp.array([1.0, -1.0]))
        wave, left = (jax.tree.map(lambda a, side=side: a[side], both) for side in (0, 1))
    else:
        wave = left = fastest_wave(matrix, classes)
    front, rows = whole_wave(matrix, classes, wave)

    growing = grows(classes.whole.log_root, matrix.rates.shape[1]) & (wave.speed > -jnp.inf)
    status = jnp.select(
        [~model.valid, model.allee, ~growing, wave.speed == jnp.inf, ~(wave.converged & left.converged)],
        [Status.INVALID, Status.ALLEE, Status.NO_GROWTH, Status.ACCELERATING, Status.NOT_CONVERGED],
        Status.OK,
    ).astype(jnp.int8)
    ok = status == Status.OK
    has_speed = ok | (status == Status.ACCELERATING)
    otherwise = jnp.where(status == Status.NO_GROWTH, 0, jnp.nan)
    growth_rate = jnp.where(model.valid, jnp.exp(classes.whole.log_root), jnp.nan)
    stable = jnp.where(growth_rate > 0, classes.whole.right, jnp.nan)
    worth = classes.whole.left
    moves = stacks.some((matrix.deviations() > 0) | (matrix.drifts != 0))
    arrays = {
        "speed": jnp.where(has_speed, wave.speed, otherwise),
        "speed_left": jnp.where(has_speed, left.speed, otherwise),
        "decay_rate": jnp.where(has_speed, jnp.where(wave.unbounded, jnp.inf, wave.decay_rate), jnp.nan),
        "growth_rate": growth_rate,
        "stable_structure": stable.T,
        "front_structure": jnp.where(ok, jnp.where(moves, front.right, stable), jnp.nan).T,
        "reproductive_value": (worth / stacks.total(worth * stable)).T,
        "status": status,
    }
    if not with_gradients:
        return arrays, None
    gradient = speed_gradient(matrix, wave, front, rows)
    gradient = jax.tree.map(lambda a: jnp.where(ok & ~wave.at_corner, a, jnp.nan), gradient)
    return arrays, Gradients(gradient, growth_rate * jnp.exp(classes.whole.log_gradient))

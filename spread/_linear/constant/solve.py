"""The invasion speed of a chunk of parameter sets (Neubert and Caswell 2000):

    c* = min over s > 0 of ln ρ(H(s)) / s,    H(s) = Σ_k A_k·M_k(s),

where ρ is the dominant eigenvalue, A_k holds the low-density rates of those that take kernel k, and M_k is that
kernel's moment generating function.

Rates come from a small program that is particular to the model. The solver sees only matrices, so models of
one shape with the same kernel families share its compiled form.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.density_probe import rises_with_density
from spread._dynamics.discrete import rates
from spread._linear.answer import LinearAnswer, speed_variables
from spread._model.densities import at_density
from spread._model.requirements import all_met
from spread._model.structure import Structure
from spread._numerics import stacks
from spread._numerics.waves.fast_path import quick_wave
from spread._numerics.waves.large_root import large_root
from spread._numerics.waves.reducible import choose, fastest_class, find_classes, speed_gradient, whole_wave
from spread._numerics.waves.small_root import small_root
from spread._numerics.waves.wave_matrix import WaveMatrix
from spread._status import Status
from spread._sweep.compiling import jit_for_one_thread
from spread._sweep.job import Arrays, Chunk

_BATCHES_PER_CHUNK = 16


class Linearised(NamedTuple):
    """A batch of models at low density. The batch is the last axis."""

    matrix: WaveMatrix
    valid: Array
    allee: Array


class Gradients(NamedTuple):
    """Derivatives with respect to everything in a `WaveMatrix`, and shaped like it."""

    speed: WaveMatrix
    growth_rate: Array  # (to, from, batch); it is the same for every part


@jit_for_one_thread(0)
def linearise(structure: Structure, chunk: Chunk) -> Linearised:
    def one_set(values: Any) -> Linearised:
        scope = at_density(structure, structure.scope(values, jnp))
        valid = all_met(rates.speed_requirements(structure, scope))
        return Linearised(rates.wave_matrix(structure, scope), valid, rises_with_density(structure, scope).any())

    return chunk.each(one_set, axis=-1)


class _Solution(NamedTuple):
    """What the fast and the general solver both find. Vectors are (stage, batch) and are not normalised."""

    speed: Array
    speed_left: Array
    decay_rate: Array
    growth_rate: Array
    stable: Array
    front: Array
    reproductive_value: Array
    grows: Array
    converged: Array


def _variables(model: Linearised, found: _Solution) -> Arrays:
    """The variables of `speed`, with the sets on the first axis."""
    answer = LinearAnswer(
        {name: getattr(found, name) for name in ("speed", "speed_left", "decay_rate", "growth_rate")},
        valid=model.valid,
        allee=model.allee,
        grows=found.grows,
        fat_tailed=found.speed == jnp.inf,
        speed_in_doubt=~found.converged,
    )
    arrays = speed_variables(answer, jnp)
    stable = found.stable * jnp.where(arrays["growth_rate"] > 0, 1 / stacks.total(found.stable), jnp.nan)
    front = found.front * jnp.where(arrays["status"] == Status.OK, 1 / stacks.total(found.front), jnp.nan)
    return arrays | {
        "stable_structure": stable.T,
        "front_structure": front.T,
        "reproductive_value": (found.reproductive_value / stacks.total(found.reproductive_value * stable)).T,
    }


def _both_ways(solver: Callable[[WaveMatrix], Any], matrix: WaveMatrix) -> tuple[Any, Any]:
    """The solutions to the right and to the left, which differ only under drift."""
    if not matrix.has_drift:
        return (solver(matrix),) * 2
    both = jax.lax.map(lambda sign: solver(matrix.facing(sign)), jnp.array([1.0, -1.0]))
    return jax.tree.map(lambda a: a[0], both), jax.tree.map(lambda a: a[1], both)


@jit_for_one_thread()
def _solve_quickly(model: Linearised) -> tuple[Arrays, Array]:
    """The fast path. Also returns, for each set, whether its answer is certified."""
    root_of = large_root if model.matrix.pattern is None else small_root
    wave, left = _both_ways(partial(quick_wave, root_of), model.matrix)
    zero, certain = wave.at_zero, wave.certain & left.certain
    stable, front, reproductive_value = map(jnp.asarray, (zero.right, wave.front, zero.left))
    found = _Solution(
        wave.speed, left.speed, wave.decay_rate, zero.value, stable, front, reproductive_value, zero.value > 1, certain
    )
    return _variables(model, found), certain | ~model.valid


@partial(jax.jit, static_argnames="with_gradients")
def _solve_general(model: Linearised, with_gradients: bool) -> tuple[Arrays, Gradients | None]:
    """The solver for any matrix, including reducible ones."""
    # An invalid set is solved as a matrix of zeros, so that no loop waits for it to converge.
    matrix = choose(model.valid, model.matrix, jax.tree.map(jnp.ones_like, model.matrix))
    matrix = replace(matrix, rates=jnp.where(model.valid, matrix.rates, 0))
    classes = find_classes(matrix)
    wave, left = _both_ways(lambda facing: fastest_class(facing, classes), matrix)
    front, rows = whole_wave(matrix, classes, wave)
    moves = stacks.some((matrix.deviations() > 0) | (matrix.drifts != 0))
    found = _Solution(
        speed=wave.speed,
        speed_left=left.speed,
        decay_rate=jnp.where(wave.unbounded, jnp.inf, wave.decay_rate),
        growth_rate=jnp.exp(wave.log_growth),
        stable=classes.whole.right,
        front=jnp.where(moves, front.polished().right, classes.whole.right),
        reproductive_value=classes.whole.left,
        grows=wave.speed > -jnp.inf,
        converged=wave.converged & left.converged & ~wave.is_faint,
    )
    arrays = _variables(model, found)
    if not with_gradients:
        return arrays, None
    smooth = (arrays["status"] == Status.OK) & ~wave.at_corner
    gradient = jax.tree.map(lambda a: jnp.where(smooth, a, jnp.nan), speed_gradient(matrix, wave, front, rows))
    return arrays, Gradients(gradient, arrays["growth_rate"] * jnp.exp(classes.whole.log_gradient))


def _without_pattern(model: Linearised) -> Linearised:
    """The general solver ignores the pattern of zeros. Dropping it lets all patterns share one compiled program."""
    return model._replace(matrix=replace(model.matrix, pattern=None))


def solve(model: Linearised) -> Arrays:
    """The variables of `speed`, sets first. The general solver takes the sets that the fast path cannot certify."""
    arrays, certain = _solve_quickly(model)
    model = _without_pattern(model)
    if isinstance(certain, jax.core.Tracer):
        return jax.lax.cond(certain.all(), lambda: arrays, lambda: _solve_general(model, with_gradients=False)[0])
    # Outside `jit`, the general solver is compiled only if needed, and runs only on the uncertified sets.
    uncertified, at_once = np.flatnonzero(~np.asarray(certain)), -(-len(certain) // _BATCHES_PER_CHUNK)
    if not uncertified.size:
        return arrays
    arrays, model = jax.tree.map(np.array, (arrays, model))
    for start in range(0, uncertified.size, at_once):
        rows = np.resize(uncertified[start : start + at_once], at_once)
        found = _solve_general(jax.tree.map(partial(np.take, indices=rows, axis=-1), model), with_gradients=False)[0]
        for name, array in found.items():
            arrays[name][rows] = array
    return arrays


def solve_with_gradients(model: Linearised) -> tuple[Arrays, Gradients]:
    arrays, gradients = _solve_general(_without_pattern(model), with_gradients=True)
    return arrays, gradients._replace(speed=replace(gradients.speed, pattern=model.matrix.pattern))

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
from spread._numerics.waves.fast_path import quick_gradients, quick_wave
from spread._numerics.waves.large_root import large_root
from spread._numerics.waves.reducible import choose, fastest_class, find_classes, speed_gradient, whole_wave
from spread._numerics.waves.small_root import small_root
from spread._numerics.waves.wave_matrix import WaveMatrix
from spread._status import Status
from spread._sweep.compiling import jit, jit_for_one_thread
from spread._sweep.job import Arrays, Chunk

_BATCHES_PER_CHUNK = 16
_BLOCK = 256  # sets
_MOST_SELECTIONS = 400  # per set; beyond this, transposing the matrices is quicker


class Linearised(NamedTuple):
    """A batch of models at low density. The batch is the last axis."""

    matrix: WaveMatrix
    valid: Array
    allee: Array


class Gradients(NamedTuple):
    """Derivatives with respect to everything in a `WaveMatrix`, and shaped like it."""

    speed: WaveMatrix
    growth_rate: Array  # (to, from, batch); it is the same for every part


_Solved = tuple[Arrays, Any]  # the variables of `speed`, sets first; and `Gradients`, or None


def linearise(structure: Structure, chunk: Chunk, allee: bool | None = None) -> Linearised:
    """`allee` says whether the sets have an Allee effect, if that is known and is the same for all."""
    return _linearise(structure, allee, chunk)


@jit_for_one_thread(0, 1)
def _linearise(structure: Structure, allee: bool | None, chunk: Chunk) -> Linearised:
    def one_set(values: Any) -> tuple[Linearised, dict[tuple[int, int, int], Array]]:
        scope = at_density(structure, structure.scope(values, jnp))
        valid = all_met(rates.speed_requirements(structure, scope))
        rises = rises_with_density(structure, scope).any() if allee is None else jnp.asarray(allee)
        matrix = rates.wave_matrix(structure, scope)
        is_sparse = matrix.pattern and len(matrix.pattern) * matrix.rates.size <= _MOST_SELECTIONS
        return Linearised(matrix, valid, rises), {at: matrix.rates[at] for at in matrix.pattern or () if is_sparse}

    model, entries = chunk.each(one_set, axis=-1)
    if not entries:
        return model
    # XLA would build the matrices with the batch first and then transpose them, which takes four times as long.
    shape = model.matrix.rates.shape
    index, placed = jnp.arange(np.prod(shape[:-1]))[:, None], jnp.zeros(())
    for at, entry in entries.items():
        placed = jnp.where(index == np.ravel_multi_index(at, shape[:-1]), entry, placed)
    return model._replace(matrix=replace(model.matrix, rates=placed.reshape(shape)))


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


@jit_for_one_thread(1)
def _solve_quickly(model: Linearised, with_gradients: bool) -> tuple[_Solved, Array]:
    """The fast path. Also returns, for each set, whether its answer is certified."""
    root_of = large_root if model.matrix.pattern is None else small_root
    wave, left = _both_ways(partial(quick_wave, root_of), model.matrix)
    zero, certain = wave.at_zero, wave.certain & left.certain
    stable, front, reproductive_value = map(jnp.asarray, (zero.right, wave.front, zero.left))
    found = _Solution(
        wave.speed, left.speed, wave.decay_rate, zero.value, stable, front, reproductive_value, zero.value > 1, certain
    )
    arrays = _variables(model, found)
    if not with_gradients:
        return (arrays, None), certain | ~model.valid
    of_speed, of_growth, are_certain = quick_gradients(model.matrix, wave)
    of_speed = jax.tree.map(lambda a: jnp.where(arrays["status"] == Status.OK, a, jnp.nan), of_speed)
    gradients = Gradients(replace(of_speed, pattern=None), jnp.where(model.valid, of_growth, jnp.nan))
    return (arrays, gradients), (certain & are_certain) | ~model.valid


@jit_for_one_thread(1)
def _solve_in_blocks(model: Linearised, with_gradients: bool) -> tuple[_Solved, Array]:
    """The fast path for a CPU. A block stays in the fastest cache, and waits only for its own slowest set."""

    def solve_block(start: Array) -> tuple[_Solved, Array]:
        block = jax.tree.map(lambda a: jax.lax.dynamic_slice_in_dim(a, start, _BLOCK, axis=-1), model)
        return _solve_quickly(block, with_gradients)

    (arrays, gradients), certain = jax.lax.map(solve_block, jnp.arange(0, len(model.valid), _BLOCK, dtype="uint32"))
    arrays = {name: a.reshape(-1, *a.shape[2:]) for name, a in arrays.items()}
    gradients = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), gradients)
    return (arrays, gradients), certain.ravel()


def _suits_blocks(model: Linearised) -> bool:
    if isinstance(model.valid, jax.core.Tracer) or model.matrix.pattern is None:
        return False
    return len(model.valid) % (2 * _BLOCK) == 0 and all(device.platform == "cpu" for device in model.valid.devices())


@jit(1)
def _solve_general(model: Linearised, with_gradients: bool) -> _Solved:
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


def _solve(model: Linearised, with_gradients: bool) -> _Solved:
    """The general solver takes the sets that the fast path cannot certify."""
    solved, certain = (_solve_in_blocks if _suits_blocks(model) else _solve_quickly)(model, with_gradients)
    if isinstance(certain, jax.core.Tracer):
        return jax.lax.cond(
            certain.all(), lambda: solved, lambda: _solve_general(_without_pattern(model), with_gradients)
        )
    # Outside `jit`, the general solver is compiled only if needed, and runs only on the uncertified sets.
    uncertified, at_once = np.flatnonzero(~np.asarray(certain)), -(-len(certain) // _BATCHES_PER_CHUNK)
    if not uncertified.size:
        return solved
    (arrays, gradients), model = jax.tree.map(np.array, (solved, _without_pattern(model)))
    for start in range(0, uncertified.size, at_once):
        rows = np.resize(uncertified[start : start + at_once], at_once)
        found, slopes = _solve_general(jax.tree.map(partial(np.take, indices=rows, axis=-1), model), with_gradients)
        for name, array in found.items():
            arrays[name][rows] = array
        for whole, part in zip(jax.tree.leaves(gradients), jax.tree.leaves(slopes), strict=True):
            whole[..., rows] = part
    return arrays, gradients


def solve(model: Linearised) -> Arrays:
    """The variables of `speed`, sets first."""
    return _solve(model, with_gradients=False)[0]


def solve_with_gradients(model: Linearised, disperses: bool = True) -> tuple[Arrays, Gradients]:
    # The fast path has no gradients for a wave that stands still. Within `jit`, it would only add to the compiling.
    if disperses and not isinstance(model.valid, jax.core.Tracer):
        arrays, gradients = _solve(model, with_gradients=True)
    else:
        arrays, gradients = _solve_general(_without_pattern(model), True)
    return arrays, gradients._replace(speed=replace(gradients.speed, pattern=model.matrix.pattern))

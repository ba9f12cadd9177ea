"""`[front]` on a grid: which density is watched, at what threshold, and where it crosses."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._analysis.grid import Grid
from spread._analysis.lifecycle.rates import Requirement
from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._numerics.crossing import last_crossing

DEFAULT_THRESHOLD = 0.01


def watched(structure: Structure, state: Any) -> Array:
    """From densities by stage, as an array or a tuple of arrays."""
    stage = structure.scenario.front.stage
    if stage not in (None, "total"):
        return state[structure.stages.index(str(stage))]
    return functools.reduce(jnp.add, state) if isinstance(state, tuple) else state.sum(axis=0)


def threshold_of(structure: Structure, scope: Scope, initial: Array) -> Array:
    """By default a hundredth of the highest initial total, or of 1 if that is less."""
    if structure.scenario.front.threshold is not None:
        return jnp.asarray(scope(structure.scenario.front.threshold), float)
    highest = jax.lax.stop_gradient(initial.sum(axis=0).max())
    return DEFAULT_THRESHOLD * jnp.where(highest > 0, jnp.minimum(highest, 1), 1)


def threshold_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    if (entry := structure.scenario.front.threshold) is not None:
        value = scope(entry)
        yield "front.threshold", [entry], value, scope.xp.isfinite(value) & (value > 0), "must be positive"


def front_of(level: Array, threshold: Array, grid: Grid) -> Array:
    """The greatest x at which `level` crosses the threshold, by both interpolations of `last_crossing`."""
    profile = level.max(axis=0) if level.ndim == 2 else level
    return grid.low[-1] + grid.dx * last_crossing(profile, threshold)

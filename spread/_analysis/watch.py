"""`[front]` on a grid: which density is watched, at what threshold, and where it crosses."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._analysis.density_probe import crowding_density
from spread._analysis.environment.sequence import in_each_state
from spread._analysis.grid import Grid
from spread._analysis.lifecycle.rates import Requirement
from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._numerics.crossing import last_crossing

_SHARE = 0.01
_PLACES = 32


def watched(structure: Structure, state: Any) -> Array:
    """From densities by stage, as an array or a tuple of arrays."""
    stage = structure.scenario.front.stage
    if stage not in (None, "total"):
        return state[structure.stages.index(str(stage))]
    return functools.reduce(jnp.add, state) if isinstance(state, tuple) else state.sum(axis=0)


def default_threshold(structure: Structure, scope: Scope, highest: Any) -> Any:
    """A hundredth of the `highest` initial total, or of the density at which crowding is strong if that is less.

    Both are in the model's own unit of density, so that unit decides nothing. Values in `scope` may vary along any
    axis but the last. Crowding is taken where it is weakest along the axis before that, and in the harshest season.
    """
    xp = scope.xp
    near = xp.where(highest > 0, highest, 1)
    seasons = in_each_state(structure, scope) if structure.scenario.environment else [scope]
    crowding = functools.reduce(xp.minimum, (crowding_density(structure, season, near) for season in seasons))
    crowding = xp.atleast_2d(xp.where(xp.isfinite(crowding), crowding, 0)).max(axis=-2, keepdims=True)
    return _SHARE * xp.where((crowding > 0) & ((crowding < highest) | (highest <= 0)), crowding, near)


def threshold_of(structure: Structure, scope: Scope, initial: Array, grid: Grid) -> Array:
    """The density that marks the front in one set. `initial` is shaped (stage, *grid.shape)."""
    if structure.scenario.front.threshold is not None:
        return jnp.asarray(scope(structure.scenario.front.threshold), float)
    total = jax.lax.stop_gradient(initial.sum(axis=0))
    # The fullest cell, and others spread evenly by the golden ratio.
    scattered = (np.arange(_PLACES) * (5**0.5 - 1) / 2 % 1 * total.size).astype(int)
    cells = jnp.unravel_index(jnp.append(total.argmax(), scattered), total.shape)
    places = grid.coordinates() | {name: scope[name] for name in structure.maps}
    places = {name: jnp.broadcast_to(values, total.shape)[cells][:, None] for name, values in places.items()}
    return default_threshold(structure, scope.where(places | {"t": 0.0}), total.max()).reshape(())


def threshold_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    if (entry := structure.scenario.front.threshold) is not None:
        value = scope(entry)
        yield "front.threshold", [entry], value, scope.xp.isfinite(value) & (value > 0), "must be positive"


def front_of(level: Array, threshold: Array, grid: Grid) -> Array:
    """The greatest x at which `level` crosses the threshold, by both interpolations of `last_crossing`."""
    profile = level.max(axis=0) if level.ndim == 2 else level
    return grid.low[-1] + grid.dx * last_crossing(profile, threshold)

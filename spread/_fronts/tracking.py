"""`[front]`: which density marks the front, at what threshold, and where and when it crosses."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.continuous.pulses import per_set
from spread._dynamics.continuous.stepping import may_rebound
from spread._dynamics.density_probe import crowding_density
from spread._dynamics.discrete.environment import in_each_state
from spread._fronts.arrival_fit import EDGE_DEPTH
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, positive
from spread._model.structure import Structure
from spread._numerics.ode.crossing_times import CrossingDetector
from spread._space.grid import Grid

_DEFAULT_FRACTION = 0.01
_SAMPLED_CELLS = 32  # at which crowding is measured for the default threshold


def front_density(structure: Structure, state: Any) -> Array:
    """The density that marks the front: one stage or the total. `state` is an array or a tuple, by stage."""
    stage = structure.scenario.front.stage
    if stage not in (None, "total"):
        return state[structure.stages.index(str(stage))]
    return functools.reduce(jnp.add, state) if isinstance(state, tuple) else state.sum(axis=0)


def default_threshold(structure: Structure, scope: Scope, highest: Any) -> Any:
    """A hundredth of the `highest` initial total, or of the density at which crowding is strong if that is less.

    Both scale with the model's unit of density, so the front does not depend on that unit. Values in `scope` may vary
    along any axis but the last. Crowding is taken where it is weakest along the last axis but one, and in the season
    where it is strongest.
    """
    xp = scope.xp
    near = xp.where(highest > 0, highest, 1)
    seasons = in_each_state(structure, scope) if structure.scenario.environment else [scope]
    crowding = functools.reduce(xp.minimum, (crowding_density(structure, season, near) for season in seasons))
    crowding = xp.atleast_2d(xp.where(xp.isfinite(crowding), crowding, 0)).max(axis=-2, keepdims=True)
    return _DEFAULT_FRACTION * xp.where((crowding > 0) & ((crowding < highest) | (highest <= 0)), crowding, near)


def front_threshold(structure: Structure, scope: Scope, initial: Array, grid: Grid) -> Array:
    """The density that marks the front in one set. `initial` is shaped (stage, *grid.shape)."""
    if structure.scenario.front.threshold is not None:
        return jnp.asarray(scope(structure.scenario.front.threshold), float)
    total = jax.lax.stop_gradient(initial.sum(axis=0))
    # The fullest cell, and others spread evenly by the golden ratio.
    scattered = (np.arange(_SAMPLED_CELLS) * (5**0.5 - 1) / 2 % 1 * total.size).astype(int)
    cells = jnp.unravel_index(jnp.append(total.argmax(), scattered), total.shape)
    places = grid.coordinates() | {name: scope[name] for name in structure.maps}
    places = {name: jnp.broadcast_to(values, total.shape)[cells][:, None] for name, values in places.items()}
    return default_threshold(structure, scope.where(places | {"t": 0.0}), total.max()).reshape(())


def patch_threshold(structure: Structure, scope: Scope, y: Array, if_empty: Array, is_chain: bool) -> Array:
    """(batch,): the density at which a patch counts as colonised. The start `y` is (stage, patch, batch).

    By default it is half that of the fullest patch, so that the few who leak past a pinned front do not count.
    """
    if (given := structure.scenario.front.threshold) is not None:
        return per_set(scope, given, y.shape[-1])
    fullest = front_density(structure, y).max(axis=0)
    if is_chain and not may_rebound(structure):
        # Half of a start at twice the carrying capacity is a density that the front would never reach.
        capacity = _last_patch_capacity(structure, scope, jax.lax.stop_gradient(fullest))
        fullest = jnp.where(fullest > 1.99 * capacity, capacity, fullest)
    return jnp.where(fullest > 0, fullest / 2, if_empty)


def _last_patch_capacity(structure: Structure, scope: Scope, near: Array) -> Array:
    """(batch,): the density at which growth stops in the last patch, or infinity."""
    varying = {name: jnp.asarray(scope[name]) for name in structure.values} | {"patch": scope["patch"]}
    in_last_patch = {name: (value[-1] if value.ndim == 2 else value)[..., None] for name, value in varying.items()}
    return crowding_density(structure, scope.where(in_last_patch | {"t": 0.0}), near[:, None])[:, 0]


def threshold_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    if (entry := structure.scenario.front.threshold) is not None:
        yield positive("front.threshold", entry, scope)


def front_bracket(level: Array, threshold: Array) -> Array:
    """(3,): the last index along x at which `level` reaches the threshold, or −1, and its values there and next."""
    profile = level.max(axis=0) if level.ndim == 2 else level
    last = jnp.max(jnp.where(profile >= threshold, jnp.arange(len(profile), dtype=jnp.int32), -1))
    cells = jnp.clip(last + jnp.arange(2, dtype=jnp.int32), 0, len(profile) - 1)
    return jnp.concatenate([last[None].astype(profile.dtype), profile.at[cells].get(mode="promise_in_bounds")])


def position_within(bracket: Array, threshold: Array, grid: Grid) -> Array:
    """The x of the front, by both interpolations of `last_crossing`."""
    return grid.low[-1] + grid.dx * _interpolated(bracket, threshold)


def last_crossing(level: Array, threshold: Array) -> Array:
    """(2,): the index of the last crossing, interpolated linearly and in logarithms; NaN if there is none.

    As an exponential edge moves from point to point, the linear estimate oscillates and the logarithmic one does not.
    """
    return _interpolated(front_bracket(level, threshold), threshold)


def _interpolated(bracket: Array, threshold: Array) -> Array:
    last, above, below = bracket
    falls = above > below
    linear = jnp.where(falls, (above - threshold) / jnp.where(falls, above - below, 1), 0)
    curved = jnp.where(falls & (below > 0), jnp.log(above / threshold) / jnp.log(above / below), linear)
    return jnp.where(last >= 0, last + jnp.stack([linear, curved]), jnp.nan)


def front_detectors(
    structure: Structure, threshold: Array
) -> tuple[CrossingDetector, CrossingDetector, CrossingDetector]:
    """For the front's arrival, its retreat, and its leading edge. A density equal to the threshold has arrived."""
    arrival = CrossingDetector(
        lambda y: front_density(structure, tuple(y)), threshold * (1 - jnp.finfo(threshold.dtype).eps), rising=True
    )
    return arrival, arrival._replace(rising=False), arrival._replace(levels=EDGE_DEPTH * threshold)


def front_arrays(
    arrival: CrossingDetector, saved: Array, y: Array, crossings: Sequence[Array], duration: float
) -> dict[str, Array]:
    """The front's index at the saved times, and the arrays of `Visits`, from the times that `front_detectors` found."""
    first, fell, edge = crossings
    last = jnp.where(arrival.is_above(y), duration, jnp.where(jnp.isfinite(fell), fell, -jnp.inf))
    level = arrival.signals(jnp.moveaxis(saved, 2, 0))
    front = jax.vmap(jax.vmap(last_crossing, (0, None)))(level, arrival.levels)[..., 0]
    return {"front": front, "first": first.T, "last": last.T, "edge": edge.T, "fell": fell.T}

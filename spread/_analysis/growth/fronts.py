"""The front on a chain of patches or the points of a line."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from spread._analysis.growth.passage_fit import EDGE_DEPTH
from spread._analysis.watch import watched
from spread._model.structure import Structure
from spread._numerics.passages import Watch


def front_watches(structure: Structure, threshold: Array) -> tuple[Watch, Watch, Watch]:
    """For the front's arrival at each place, its retreat, and its leading edge. To equal a level is to reach it."""
    arrival = Watch(
        lambda y: watched(structure, tuple(y)), threshold * (1 - jnp.finfo(threshold.dtype).eps), rising=True
    )
    return arrival, arrival._replace(rising=False), arrival._replace(levels=EDGE_DEPTH * threshold)


def front_arrays(
    arrival: Watch, saved: Array, y: Array, passages: Sequence[Array], duration: float
) -> dict[str, Array]:
    """The front at the saved times, and the arrays of `Visits`, from the `passages` of `front_watches`."""
    first, fell, edge = passages
    last = jnp.where(arrival.is_above(y), duration, jnp.where(jnp.isfinite(fell), fell, -jnp.inf))
    front = _front_position(arrival.signals(jnp.moveaxis(saved, 2, 0)), arrival.levels)
    return {"front": front, "first": first.T, "last": last.T, "edge": edge.T, "fell": fell.T}


def _front_position(density: Array, threshold: Array) -> Array:
    """The furthest crossing of the threshold, in patches from 1. `density` is (sets, time, patch)."""
    number, level = jnp.arange(1, density.shape[-1] + 1), threshold[:, None, None]
    last = jnp.where(density >= level, number, 0).max(axis=-1, keepdims=True)
    here, ahead = (jnp.where(number == last + by, density, 0).sum(axis=-1, keepdims=True) for by in (0, 1))
    is_inside = (last > 0) & (last < len(number))
    beyond = jnp.where(is_inside, (here - level) / jnp.where(is_inside, here - ahead, 1), 0)
    return jnp.where(last > 0, last + beyond, jnp.nan)[..., 0]

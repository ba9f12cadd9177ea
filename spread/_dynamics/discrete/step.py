"""One step of a life cycle, as a stage-structured integrodifference equation (Neubert and Caswell 2000).

    n_i(x, t + 1) = Σ_j ∫ k_ij(x - y) a_ij(n(y, t), y, t) n_j(y, t) dy

The rate a_ij from stage j to stage i applies at the origin y, and the kernel k_ij then disperses the individuals.
Inflow and ceilings apply last.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.discrete.rates import lifecycle_of, parts_of
from spread._dynamics.discrete.reaction import State, flows, settle
from spread._model.densities import with_densities
from spread._model.parameters import Scope
from spread._model.sections.kernels import Move
from spread._model.structure import Structure
from spread._numerics.convolution.dispersal import Dispersal, Scheme, dispersal
from spread._space.grid import Grid
from spread._space.initial import habitable

_MOST_UNROLLED_MOVES = 3
MOST_SEPARATE_STAGES = 8

# One for each of `parts_of(structure)`: None where individuals stay.
Schemes = tuple[Scheme | None, ...]
Dispersals = Mapping[int, Dispersal]


def build_dispersal(move: Move, scheme: Scheme, scope: Scope, grid: Grid, tilt: Any) -> Dispersal:
    drift = jnp.stack([jnp.asarray(move.drift(scope, axis), float) for axis in reversed(range(len(grid.shape)))])
    parameters = [jnp.asarray(value, float) for value in move.parameters(scope)]
    built = dispersal(scheme, parameters, drift, jnp.asarray(grid.dx, float), tilt)
    return built._replace(is_batched=built.is_batched or scheme.is_static)


def build_dispersals(structure: Structure, schemes: Schemes, scope: Scope, grid: Grid, tilt: Any) -> Dispersals:
    """The dispersal operator of each part that moves, by its index in `parts_of(structure)`."""
    parts = enumerate(zip(parts_of(structure), schemes, strict=True))
    return {k: build_dispersal(move, scheme, scope, grid, tilt) for k, ((_, move), scheme) in parts if scheme}


def at_step(scope: Scope, by_step: Mapping[str, Array], t: Array) -> Scope:
    """`scope` at step `t`, with that step's values of the parameters that the environment varies."""
    return scope.where({"t": t.astype(float)} | {name: values[t] for name, values in by_step.items()})


def as_state(density: Array) -> State:
    return tuple(density) if len(density) <= MOST_SEPARATE_STAGES else density


def _moved(kernel: Dispersal, densities: list[Array]) -> list[Array]:
    if kernel.is_batched and len(densities) > 1:
        return list(jax.vmap(kernel.move)(jnp.stack(densities)))
    if len(densities) > _MOST_UNROLLED_MOVES:
        return list(jax.lax.map(kernel.move, jnp.stack(densities)))
    return [kernel.move(density) for density in densities]


def advance(structure: Structure, scope: Scope, state: State, dispersals: Dispersals | None = None) -> State:
    """The next state. `scope` holds the time and the coordinates. With no `dispersals`, all individuals stay."""
    crowded = with_densities(structure, scope, state)
    leaving = {id(route): flows(route, crowded, state) for route in lifecycle_of(structure).routes}
    arrived = [jnp.zeros_like(state[0])] * len(state)
    for part, (route, move) in enumerate(parts_of(structure)):
        individuals = leaving[id(route)]
        moved = [jnp.broadcast_to(one, state[0].shape) for one in individuals.values()]
        if dispersals and part in dispersals:
            moved = _moved(dispersals[part], moved)
        for target, one in zip(individuals, moved, strict=True):
            arrived[target] = arrived[target] + (move.share(scope) * one if move.weights else one)
    settled = settle(structure, crowded, arrived)
    if structure.maps:
        settled = [jnp.where(habitable(structure, scope), one, 0) for one in settled]
    return tuple(settled) if isinstance(state, tuple) else jnp.stack(settled)

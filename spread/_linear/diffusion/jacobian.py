"""The linearisation at zero density of ∂n/∂t = f(n) + D·∂²n/∂x², and whether it determines the speed.

It is ∂n/∂t = J·n + D·∂²n/∂x², where J is the Jacobian of f and D is diagonal.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.continuous.diffusion import coefficients
from spread._dynamics.density_probe import trials
from spread._model.densities import with_densities
from spread._model.parameters import Scope
from spread._model.structure import Structure


def _growth(structure: Structure, scope: Scope, state: Array) -> Array:
    here = with_densities(structure, scope.where({"t": 0.0}), state)
    return jnp.stack([jnp.broadcast_to(here(entry), state.shape[1:]) for entry in structure.scenario.growth.values()])


def _jacobian_near_zero(
    structure: Structure, scope: Scope, depth: float = 0.45, uneven: bool = False
) -> tuple[Array, Array]:
    """The Jacobian (to, from) at densities just above zero, and those densities.

    At zero itself, a ratio or a power of densities may have no derivative. The densities are the smallest float to the
    power `depth`, and differ between stages if `uneven`.
    """
    count = len(structure.stages)
    state = float(jnp.finfo(jnp.result_type(float)).tiny) ** depth * (1.0 + uneven * jnp.arange(count))
    return jax.jacfwd(partial(_growth, structure, scope))(state), state


def linearised(structure: Structure, scope: Scope) -> tuple[Array, Array]:
    """The Jacobian and the coefficients of diffusion."""
    return _jacobian_near_zero(structure, scope)[0], jnp.array(coefficients(structure, scope), float)


def _exceeds_linear_growth(structure: Structure, scope: Scope, jacobian: Array, margin: float) -> Array:
    """Whether, at some density, a population grows faster than its Jacobian at zero says: an Allee effect."""
    entries = list(structure.scenario.growth.values())

    def per_individual(crowded: Scope) -> list[Array]:
        return [crowded(entry) / crowded["total"] for entry in entries]

    def when_rare(mix: dict[str, float]) -> list[Array]:
        shares = jnp.array([mix[name] / mix["total"] for name in structure.stages])
        return list((jacobian + margin * jnp.abs(jacobian)) @ shares)

    tried = trials(structure, scope.where({"t": 0.0}), entries, per_individual, when_rare, structure.stages)
    return jnp.stack([(values > rare).any() for rare, values in tried]).any()


def low_density_facts(structure: Structure, values: Mapping[str, Any]) -> dict[str, Array]:
    """One set's Jacobian and diffusion coefficients, with flags for the reasons why they may not give the speed."""
    scope = structure.scope(values, jnp)
    jacobian, diffusion = linearised(structure, scope)
    # The Jacobian has no limit at zero if it changes with the small density, or with the mix of populations.
    less_rare, state = _jacobian_near_zero(structure, scope, 0.35, uneven=True)
    margin = max(1e-6, 64 * float(jnp.finfo(jacobian.dtype).eps))
    # An entry that shrinks with density comes from a product of densities, as in predation. Its limit is 0.
    jacobian = jnp.where(jnp.abs(less_rare) > 1e3 * jnp.abs(jacobian), 0, jacobian)
    inflow = _growth(structure, scope, state)
    is_constant = jnp.abs(inflow) > 1e3 * (jnp.abs(less_rare) @ state)
    return {
        "jacobian": jacobian,
        "diffusion": diffusion,
        "is_fed": (is_constant & (inflow > 0)).any(),
        "is_allee": (is_constant & (inflow < 0)).any() | _exceeds_linear_growth(structure, scope, jacobian, margin),
        "has_no_limit": ((jnp.abs(less_rare - jacobian) > margin * jnp.abs(jacobian)) & (jacobian != 0)).any(),
    }

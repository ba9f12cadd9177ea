"""Next step's density against this step's, for a life cycle of one stage and no space."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._analysis.lifecycle.rates import lifecycle_of
from spread._analysis.lifecycle.reaction import flows, settle, with_densities
from spread._model.model import Model
from spread._sweep.devices import computing


def return_map(model: Model, densities: np.ndarray) -> np.ndarray | None:
    """None if the map changes from one step to the next."""
    structure, lifecycle = model._structure, lifecycle_of(model._structure)
    if structure.scenario.environment or "t" in structure.names_in(lifecycle):
        return None

    def following(density: Array) -> Array:
        scope = with_densities(structure, structure.scope(structure.values, jnp), (density,))
        entering = [flow for route in lifecycle.routes for flow in flows(route, scope, (density,)).values()]
        return settle(structure, scope, [sum(entering, start=jnp.zeros_like(density))])[0]

    with computing():
        return np.asarray(jax.jit(following)(densities))

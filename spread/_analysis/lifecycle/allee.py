"""Whether a rate rises with density, so that the rates of a rare population do not set the speed."""

from jax import Array

from spread._analysis.density_probe import rises_with_density
from spread._model.parameters import Scope
from spread._model.structure import Structure


def has_allee_effect(structure: Structure, scope: Scope) -> Array:
    """In any of the places that `scope` holds, at zero density."""
    return rises_with_density(structure, scope).any()

"""Giving formulas the densities that they name: each stage's, and `total`."""

from typing import Any

from spread._model.parameters import Scope
from spread._model.structure import Structure


def at_density(structure: Structure, scope: Scope, density: Any = 0.0) -> Scope:
    """`scope` with every stage at one density."""
    stages = dict.fromkeys(structure.stages, scope.xp.asarray(density))
    return scope.where(stages | {"total": scope.xp.asarray(density * len(stages))})

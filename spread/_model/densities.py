"""Giving formulas the densities that they name: each stage's, and `total`."""

import functools
from typing import Any

import jax.numpy as jnp

from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._numerics import stacks


def with_densities(structure: Structure, scope: Scope, state: Any) -> Scope:
    """`scope` with these densities by stage: an array with the stages first, or a tuple with one array per stage."""
    if isinstance(state, tuple):
        total = functools.reduce(scope.xp.add, state)
    else:
        total = stacks.total(state) if scope.xp is jnp else state.sum(axis=0)
    # Each row taken from a JAX array adds an operation to the program, so take only the stages that formulas name.
    lifecycle = structure.scenario.lifecycle
    named = structure.names_in(lifecycle) if lifecycle and not isinstance(state, tuple) else structure.densities
    return scope.where({name: state[i] for i, name in enumerate(structure.stages) if name in named} | {"total": total})


def at_density(structure: Structure, scope: Scope, density: Any = 0.0) -> Scope:
    """`scope` with every stage at one density."""
    stages = dict.fromkeys(structure.stages, scope.xp.asarray(density))
    return scope.where(stages | {"total": scope.xp.asarray(density * len(stages))})

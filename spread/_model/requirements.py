"""What must hold of a parameter set. One list serves both for errors and for the status `INVALID`."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from spread._model.parameters import Scope
from spread._model.section import ScopedFormula

Requirement = tuple[str, list[ScopedFormula], Any, Any, str]  # place, formulas, value, whether it is met, the rule


def all_met(listed: Iterator[Requirement]) -> Array:
    return functools.reduce(jnp.logical_and, (jnp.all(met) for _, _, _, met, _ in listed), jnp.array(True))


def not_negative(place: str, entry: ScopedFormula, scope: Scope) -> Requirement:
    value = scope(entry)
    return place, [entry], value, scope.xp.isfinite(value) & (value >= 0), "must be a number, and not negative"

"""What must hold of a parameter set.

One list of requirements serves twice. In NumPy, a fault that all sets share becomes an error before any work starts.
In a compiled program, a fault of one set becomes its status `INVALID`.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.sections.kernels import kernel_components
from spread._model.structure import Structure


class Requirement(NamedTuple):
    place: str  # in the scenario, such as "kernels.flight.scale"
    formulas: list[ScopedFormula]  # those that decide it
    value: Any  # what a message shows
    is_met: Any  # one boolean, or one per place
    rule: str  # completes the sentence "it ..."

    def excused_where(self, is_excused: Any) -> "Requirement":
        return self._replace(is_met=self.is_met | is_excused)


def positive(place: str, formula: ScopedFormula, scope: Scope) -> Requirement:
    value = scope(formula)
    return Requirement(place, [formula], value, scope.xp.isfinite(value) & (value > 0), "must be positive")


def not_negative(
    place: str, formula: ScopedFormula, scope: Scope, rule: str = "must be a number, and not negative"
) -> Requirement:
    value = scope(formula)
    return Requirement(place, [formula], value, scope.xp.isfinite(value) & (value >= 0), rule)


def finite(place: str, formula: ScopedFormula, scope: Scope) -> Requirement:
    return Requirement(place, [formula], scope(formula), scope.xp.isfinite(scope(formula)), "must be finite")


def of_kernel(structure: Structure, name: str | None, scope: Scope) -> Iterator[Requirement]:
    """The requirements on the parameters, drifts and weights of one kernel and its parts."""
    moves = kernel_components(structure.scenario.kernels, name, "")
    for move in moves:
        place = f"kernels.{move.name}"
        for key, formula in move.kernel.formulas.items():
            yield (positive if key in move.kernel.must_be_positive else finite)(f"{place}.{key}", formula, scope)
        for formula in (formula for drift in move.drifts for formula in drift):
            yield finite(f"{place}.drift", formula, scope)
        for weight in move.weights:
            yield not_negative(f"kernels.{name}, a weight", weight, scope, "cannot be negative")


def all_met(listed: Iterable[Requirement]) -> Array:
    return functools.reduce(jnp.logical_and, (jnp.all(one.is_met) for one in listed), jnp.array(True))

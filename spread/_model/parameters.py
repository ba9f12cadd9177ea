"""Named parameters: given values, formulas of other parameters, and the scope that resolves them."""

import graphlib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from spread._errors import ModelError
from spread._model.formula import Formula, parse
from spread._model.section import MayDependOn, ScopedFormula, numbers
from spread._model.sections.raster import Raster


def _read_parameter(given: Any) -> Any:
    if isinstance(given, Mapping):
        if "file" in given:
            raise ModelError("only spread.load reads files; give it this scenario, or give the map as an array")
        return Raster.model_validate(given)
    if isinstance(given, list | tuple) or np.ndim(given) > 0:
        values = numbers(given)
        if values.ndim != 1 or not values.size:
            raise ModelError("expected a flat list, one value per patch; a map is written { file = ... }")
        return values
    formula = parse(given.item() if hasattr(given, "item") else given)
    return ScopedFormula(formula, MayDependOn.DENSITY) if formula.names else formula.constant


# A number, a formula, one value per patch, or a map.
Parameter = Annotated[Any, PlainValidator(_read_parameter)]


def find_dependencies(derived: Mapping[str, Formula]) -> dict[str, frozenset[str]]:
    """Every name that each derived parameter depends on, directly or through others."""
    try:
        order = list(graphlib.TopologicalSorter({k: sorted(f.names) for k, f in derived.items()}).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise ModelError(f"parameters: defined in a circle ({circle}); give one of them a number") from None
    dependencies: dict[str, frozenset[str]] = {}
    for name in order:
        if name in derived:
            direct = derived[name].names
            dependencies[name] = direct.union(*(dependencies.get(used, ()) for used in direct))
    return dependencies


class Scope(Mapping[str, Any]):
    """The values that formulas see. Derived parameters are computed when first needed.

    A value given for a derived parameter replaces its formula. `perturbations` are added to parameters, derived
    or not, so that a derivative can be taken with respect to either kind.
    """

    def __init__(
        self,
        derived: Mapping[str, Formula],
        values: Mapping[str, Any],
        xp: Any,
        perturbations: Mapping[str, Any] | None = None,
    ) -> None:
        self.xp = xp
        self._derived, self._values, self._perturbations = derived, values, perturbations or {}
        self._known: dict[str, Any] = {}

    def __call__(self, entry: ScopedFormula | Formula) -> Any:
        """The value of a formula here."""
        formula = entry.formula if isinstance(entry, ScopedFormula) else entry
        with np.errstate(all="ignore"):
            return formula.evaluate(self, self.xp)

    def where(self, values: Mapping[str, Any]) -> "Scope":
        """This scope with more values: densities, position, time or other parameter values, which are not nudged."""
        perturbations = {name: nudge for name, nudge in self._perturbations.items() if name not in values}
        return Scope(self._derived, {**self._values, **values}, self.xp, perturbations)

    def __getitem__(self, name: str) -> Any:
        # Inputs are resolved from a stack, since a life table can chain more parameters than Python can recurse.
        waiting = [name]
        while waiting:
            own = waiting.pop()
            if own in self._known:
                continue
            inputs = () if own in self._values else sorted(self._derived[own].names)
            if unresolved := [used for used in inputs if used in self._derived and used not in self._known]:
                waiting += [own, *unresolved]
                continue
            value = self._values[own] if own in self._values else self(self._derived[own])
            self._known[own] = value + self._perturbations[own] if own in self._perturbations else value
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self._derived, **self._values})

    def __len__(self) -> int:
        return len({**self._derived, **self._values})

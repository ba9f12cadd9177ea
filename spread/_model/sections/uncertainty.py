"""`[uncertainty]`: a distribution for a parameter, or a bootstrap of the distances behind a kernel."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from spread._errors import ModelError, unknown
from spread._model.section import Section, numbers
from spread._model.sections.distributions import Distribution
from spread._numerics.kernels.catalogue import CATALOGUE

if TYPE_CHECKING:
    from spread._model.structure import Structure


class Bootstrap(Section):
    """An entry under a kernel's name. Each parameter set resamples the distances, and refits the family to them."""

    type: Literal["bootstrap"]
    distances: Annotated[np.ndarray | None, PlainValidator(numbers)] = None

    def check(self, structure: "Structure", place: str) -> None:
        name, scenario = place.removeprefix("uncertainty."), structure.scenario
        if name not in scenario.kernels:
            message = unknown("kernel", name, scenario.kernels)
            raise ModelError(f"{place}: a bootstrap goes under a kernel's name; {message}")
        family = scenario.kernels[name].type
        if not (CATALOGUE[family].is_fitted or family == "empirical"):
            raise ModelError(f"{place}: a {family} kernel is not fitted to distances, so it has no bootstrap")
        if family == "empirical" and self.distances is not None:
            raise ModelError(f"{place}: an empirical kernel has its own distances; leave them out here")
        if family != "empirical" and self.distances is None:
            raise ModelError(f"{place}.distances: is missing; give those that the kernel was fitted to")
        drawn = drawn_parameters(structure)
        for parameter in drawn[name]:
            if sum(names.count(parameter) for names in drawn.values()) > 1:
                raise ModelError(f"{place}: the bootstrap draws {parameter}, which is drawn elsewhere too")


def _read(given: Any) -> Distribution | Bootstrap:
    is_bootstrap = isinstance(given, Mapping) and given.get("type") == "bootstrap"
    return (Bootstrap if is_bootstrap else Distribution).model_validate(given)


Uncertain = Annotated[Distribution | Bootstrap, PlainValidator(_read)]


def drawn_parameters(structure: "Structure") -> dict[str, list[str]]:
    """The parameters that each entry of `[uncertainty]` draws."""
    return {
        name: _kernel_parameters(structure, name) if isinstance(entry, Bootstrap) else [name]
        for name, entry in structure.scenario.uncertainty.items()
    }


def _kernel_parameters(structure: "Structure", name: str) -> list[str]:
    kernel = structure.scenario.kernels.get(name)
    if kernel is None:
        return []
    entries = {"resample": kernel.resample} if kernel.type == "empirical" else kernel.formulas
    names = {key: entry.formula.text.strip() if entry else "" for key, entry in entries.items()}
    for key, parameter in names.items():
        if parameter not in structure.scenario.parameters:
            raise ModelError(
                f'uncertainty.{name}: a bootstrap varies parameters, so write {key} = "{name}_{key}" in '
                f"[kernels.{name}], and {name}_{key} = {parameter or 0} in [parameters]"
            )
    return list(names.values())

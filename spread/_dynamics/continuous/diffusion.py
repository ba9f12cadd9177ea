"""The checks and coefficients of `[diffusion]`, which `speed` and `simulate` share."""

from collections.abc import Iterator
from typing import Any

from spread._errors import ModelError
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, not_negative
from spread._model.structure import Structure


def check_sections(structure: Structure) -> None:
    scenario = structure.scenario
    if not scenario.diffusion:
        raise ModelError(
            "[space] needs [diffusion] in a [growth] model; give each population that moves its coefficient"
        )
    if scenario.patches or scenario.migration:
        raise ModelError("a population moves either by [diffusion], or among [patches] by [migration]; leave one out")


def coefficients(structure: Structure, scope: Scope) -> list[Any]:
    """D of each population, in distance² per unit of time."""
    given = structure.scenario.diffusion
    return [scope(given[name]) if name in given else 0.0 for name in structure.stages]


def coefficient_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    for name, entry in structure.scenario.diffusion.items():
        yield not_negative(f"diffusion.{name}", entry, scope)

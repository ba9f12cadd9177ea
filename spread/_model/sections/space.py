"""`[space]`, `[initial]` and `[front]`: where the population lives, starts, and is measured."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter

from spread._errors import ModelError, unknown
from spread._model.formula import parse
from spread._model.section import Constant, MayDependOn, ScopedFormula, Section
from spread._model.sections.raster import Raster

if TYPE_CHECKING:
    from spread._model.structure import Structure


def _as_axes(given: Any) -> Any:
    if not isinstance(given, list) or not given:
        raise ModelError("expected [low, high], or in the plane [[x low, x high], [y low, y high]]")
    return given if isinstance(given[0], list) else [given]


class Space(Section):
    # One (low, high) per axis, x first.
    bounds: Annotated[list[tuple[Constant, Constant]], BeforeValidator(_as_axes), Field(max_length=2)] | None = None
    dx: Constant | None = None
    boundary: Literal["absorbing", "reflecting", "periodic"] = "absorbing"
    quadrature: Literal["conservative", "trapezoid"] = "conservative"


class Release(Section):
    """`amount` individuals at one place."""

    at: Annotated[list[Constant], BeforeValidator(lambda at: at if isinstance(at, list) else [at])]
    amount: Constant


def _read_start(given: Any) -> Any:
    if isinstance(given, Mapping):
        return (Raster if "values" in given else Release).model_validate(given)
    if isinstance(given, list) and given and isinstance(given[0], Mapping):
        return tuple(TypeAdapter(list[Release]).validate_python(given))
    if isinstance(given, list | np.ndarray):
        return TypeAdapter(list[Constant]).validate_python(list(given))
    return ScopedFormula(parse(given), MayDependOn.POSITION)


# One stage's initial state: a formula, a list by patch, a map, a release, or a tuple of releases.
Start = Annotated[Any, PlainValidator(_read_start)]


class Front(Section):
    stage: str | None = None
    threshold: Constant | None = None

    def check(self, structure: "Structure", place: str) -> None:
        if self.stage not in (None, "total", *structure.stages):
            raise ModelError(f"{place}.stage: {unknown('stage', self.stage, structure.stages)}")

"""What all sections of a scenario share: strict keys, formula fields, and errors that name their place."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, model_validator

from spread._errors import ModelError, unknown
from spread._model.formula import Formula, parse

if TYPE_CHECKING:
    from spread._model.structure import Structure

POSITION_AND_TIME = frozenset({"x", "y", "t", "patch"})


class MayDependOn(IntEnum):
    """What a formula may depend on in its place. Each level includes those before it."""

    PARAMETERS = 0
    TIME = 1
    POSITION = 2
    DENSITY = 3


@dataclass(frozen=True)
class ScopedFormula:
    """A formula, with what it may depend on at its place in a scenario."""

    formula: Formula
    may_depend_on: MayDependOn


def _scoped_formula(may_depend_on: MayDependOn) -> PlainValidator:
    return PlainValidator(lambda value: ScopedFormula(parse(value), may_depend_on))


# Field types. Every formula declared with one of them has its names checked by `Structure`.
Constant = Annotated[ScopedFormula, _scoped_formula(MayDependOn.PARAMETERS)]
Rate = Annotated[ScopedFormula, _scoped_formula(MayDependOn.DENSITY)]


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ModelError(f"expected a whole number, not {value}")
    return value


Whole = Annotated[int, BeforeValidator(_whole)]


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = cls.known_keys()
        if not isinstance(given, Mapping):
            form = ", ".join(f"{key} = ..." for key in known[:2])
            raise ModelError(f"expected a table of keys, as {{ {form} }}, not {given!r:.60}")
        for key in given:
            if key not in known:
                raise ModelError(cls.unknown_key_message(key, given))
        return given

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def unknown_key_message(cls, key: Any, given: Mapping[str, Any]) -> str:
        """The error message for a key that this table does not have."""
        return unknown("key", key, cls.known_keys())

    @classmethod
    def read(cls, given: Any) -> Self:
        """Validate a whole scenario, turning pydantic's first error into a `ModelError`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            if first["type"] == "missing":
                message = "is missing"
            elif first["type"] == "value_error":
                message = str(first["ctx"]["error"])
            else:
                message = f"{first['msg'].removeprefix('Input ')}, not {first['input']!r:.60}"
            place = ""
            for part in first["loc"]:
                place = child_place(place, part)
            raise ModelError(f"{place}: {message}" if place else message) from None

    def check(self, structure: "Structure", place: str) -> None:
        """Raise a `ModelError` if this section disagrees with the rest of the model."""


def child_place(place: str, key: str | int) -> str:
    """The place of a key or list item within `place`. Items count from 1, as people do."""
    if isinstance(key, int):
        return f"{place}[{key + 1}]"
    return f"{place}.{key}" if place else key


def walk(node: Any, place: str = "") -> Iterator[tuple[str, Section | ScopedFormula]]:
    """Every section and formula at or under `node`, with its place."""
    children: Any = ()
    if isinstance(node, ScopedFormula):
        yield place, node
    elif isinstance(node, Section):
        yield place, node
        children = ((field.alias or name, getattr(node, name)) for name, field in type(node).model_fields.items())
    elif isinstance(node, Mapping):
        children = node.items()
    elif isinstance(node, list | tuple):
        children = enumerate(node)
    for key, child in children:
        yield from walk(child, child_place(place, key))


def numbers(given: Any) -> np.ndarray:
    """A read-only copy of a list or array of finite numbers."""
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"expected a list of numbers, not {given!r:.60}") from None
    if not np.isfinite(array).all():
        raise ModelError(f"item {np.flatnonzero(~np.isfinite(array))[0] + 1} is NaN or infinite")
    array.flags.writeable = False
    return array

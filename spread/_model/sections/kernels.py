"""`[kernels.NAME]`: how far individuals move.

A mixture is k(x) = Σ weight_i·k_i(x), and a drift d shifts a kernel to k(x − d).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, create_model, model_validator

from spread._errors import ModelError, unknown
from spread._model.parameters import Scope
from spread._model.resampling import resampled
from spread._model.section import Constant, ScopedFormula, Section, numbers
from spread._numerics.kernels.catalogue import CATALOGUE

if TYPE_CHECKING:
    from spread._model.structure import Structure

STAY = "stay"


def _distances(given: Any) -> np.ndarray:
    distances = numbers(given)
    if distances.ndim != 1 or not distances.size or distances.min() < 0 or distances.max() == 0:
        raise ModelError("expected a flat list of distances, none negative and not all zero")
    return distances


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple | np.ndarray) else [given]


class Part(Section):
    weight: Constant
    kernel: str


class _TypeAndDrift(Section):
    type: str
    drift: Annotated[list[Constant], BeforeValidator(_as_list)] = Field(default_factory=list)  # along x, and y


_NUMERIC_KEYS: dict[str, Any] = {
    key: (Constant | None, None) for one in CATALOGUE.values() for key in one.keys if key not in ("distances", "parts")
}
_WithNumbers: Any = create_model("_WithNumbers", __base__=_TypeAndDrift, **_NUMERIC_KEYS)


class Kernel(_WithNumbers):
    distances: Annotated[np.ndarray | None, PlainValidator(_distances)] = None
    resample: Constant | None = None  # which bootstrap resample of the distances; 0 is the data
    parts: list[Part] | None = None

    @classmethod
    def unknown_key_message(cls, key: Any, given: Mapping[str, Any]) -> str:
        if (listing := CATALOGUE.get(str(given.get("type")))) and listing.keys:
            return unknown("key", key, [*listing.keys, "drift"])
        return super().unknown_key_message(key, given)

    @model_validator(mode="after")
    def _has_its_own_parameters(self) -> Self:
        if self.type not in CATALOGUE:
            raise ModelError(unknown("kernel type", self.type, CATALOGUE))
        needed = CATALOGUE[self.type].keys
        takes = f"a {self.type} kernel takes {' and '.join(needed) or 'only drift'}"
        optional = ("drift", "resample") if self.type == "empirical" else ("drift",)
        for key in sorted(self.model_fields_set - {"type", *optional, *needed}):
            raise ModelError(f"{takes}, not {key}")
        for key in needed:
            if getattr(self, key) is None or (key == "parts" and not self.parts):
                raise ModelError(f"{takes}; {key} is missing")
        if len(self.drift) > 2:
            raise ModelError("drift is one number, or a pair [along x, along y]")
        return self

    def check(self, structure: "Structure", place: str) -> None:
        kernel_components(structure.scenario.kernels, place.removeprefix("kernels."), place)

    @property
    def formulas(self) -> dict[str, ScopedFormula]:
        """The parameters of the family, without drift."""
        given = {key: getattr(self, key) for key in CATALOGUE[self.type].keys}
        return {key: value for key, value in given.items() if isinstance(value, ScopedFormula)}

    @property
    def must_be_positive(self) -> dict[str, ScopedFormula]:
        return {key: entry for key, entry in self.formulas.items() if key not in CATALOGUE[self.type].signed}


@dataclass(frozen=True, eq=False)
class Move:
    """One component of a named kernel, with the weights and drifts of all the mixtures that contain it."""

    name: str
    kernel: Kernel
    weights: tuple[ScopedFormula, ...] = ()
    drifts: tuple[list[ScopedFormula], ...] = ()

    @property
    def family(self) -> str:
        return self.kernel.type

    @property
    def is_still(self) -> bool:
        return self.family == STAY and not self.drifts

    def share(self, scope: Scope) -> Any:
        share = 1.0
        for weight in self.weights:
            share = share * scope(weight)
        return share

    def drift(self, scope: Scope, axis: int = 0) -> Any:
        return sum((scope(drift[axis]) for drift in self.drifts if len(drift) > axis), 0.0)

    def parameters(self, scope: Scope) -> tuple[Any, ...]:
        """The family's parameters, in the order of its keys in the catalogue."""
        if self.family == "empirical":
            distances, resample = self.kernel.distances, self.kernel.resample
            assert distances is not None
            return (
                resampled(distances, scope(resample), scope.xp) if resample else scope.xp.asarray(distances, float),
            )
        return tuple(scope(entry) for entry in self.kernel.formulas.values())


def kernel_components(
    kernels: Mapping[str, Kernel], name: str | None, place: str, within: tuple[str, ...] = ()
) -> list[Move]:
    """The components of the kernel `name`, with nested mixtures flattened. No name means staying in place."""
    if name is None or (name == STAY and STAY not in kernels):
        return [Move(STAY, Kernel(type=STAY))]
    if name not in kernels:
        raise ModelError(f"{place}: {unknown('kernel', name, kernels)}")
    if name in within:
        raise ModelError(f"{place}: mixtures contain each other in a circle ({' -> '.join((*within, name))})")
    kernel = kernels[name]
    drifts = (kernel.drift,) if kernel.drift else ()
    if kernel.parts is None:
        return [Move(name, kernel, (), drifts)]
    return [
        Move(move.name, move.kernel, (part.weight, *move.weights), drifts + move.drifts)
        for part in kernel.parts
        for move in kernel_components(kernels, part.kernel, f"kernels.{name}.parts", (*within, name))
    ]

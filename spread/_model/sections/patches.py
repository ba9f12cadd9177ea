"""`[patches]`, `[migration]` and `[[pulses]]`."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from spread._errors import ModelError
from spread._model.formula import parse
from spread._model.section import Constant, MayDependOn, Rate, ScopedFormula, Section, Whole, numbers
from spread._model.sections.kernels import kernel_components
from spread._model.sections.networks import Links, read_network

if TYPE_CHECKING:
    from spread._model.structure import Structure

MOST_PATCHES = 10_000_000


def _read_coordinates(given: Any) -> np.ndarray:
    points = numbers(given)
    if points.ndim not in (1, 2) or not points.size or points.size > 2 * len(points):
        raise ModelError("expected one [x, y] per patch, or a file with the columns x and y")
    return points.reshape(len(points), -1)


class Patches(Section):
    count: Whole | None = Field(None, ge=1, le=MOST_PATCHES)
    network: Annotated[str | Links | None, PlainValidator(read_network)] = None
    shape: tuple[Whole, Whole] | None = None  # rows and columns of a grid
    names: list[str] | None = None
    coordinates: Annotated[np.ndarray | None, PlainValidator(_read_coordinates)] = None
    kernel: str | None = None
    radius: float | None = Field(None, gt=0)

    @cached_property
    def labels(self) -> list[str] | None:
        """The patches' names, if they have any."""
        return self.names or (self.network.names if isinstance(self.network, Links) else None)

    @cached_property
    def size(self) -> int:
        """The number of patches, on which all the keys that imply one agree."""
        implied = {
            "count": self.count,
            "shape": self.shape and math.prod(self.shape),
            "names": self.names and len(self.names),
            "coordinates": None if self.coordinates is None else len(self.coordinates),
            "network": self.network.size if isinstance(self.network, Links) else None,
        }
        sizes = {key: int(size) for key, size in implied.items() if size}
        if len(set(sizes.values())) > 1:
            raise ModelError("the number of patches differs: " + ", ".join(f"{n} by {k}" for k, n in sizes.items()))
        if not sizes and isinstance(self.network, Links):
            return self.network.least_size
        if not sizes:
            raise ModelError("count is missing")
        return next(iter(sizes.values()))

    @cached_property
    def links(self) -> Links | None:
        """A matrix or an edge list, with its patches numbered as `labels` lists them."""
        return self.network.among(self.size, self.names) if isinstance(self.network, Links) else None

    @property
    def grid_shape(self) -> tuple[int, int]:
        return self.shape or (math.isqrt(self.size), math.isqrt(self.size))

    @model_validator(mode="after")
    def _is_one_network(self) -> Self:
        if self.shape and (self.network != "grid" or min(self.shape) < 1):
            raise ModelError('shape is [rows, columns], both at least 1, and goes with network = "grid"')
        if self.size > MOST_PATCHES:
            raise ModelError(f"there are {self.size:,} patches, and the most is {MOST_PATCHES:,}")
        if self.network == "grid" and math.prod(self.grid_shape) != self.size:
            raise ModelError(f"{self.size} patches make no square grid; give shape = [rows, columns]")
        if (self.coordinates is None) != (self.kernel is None) or (self.radius and not self.kernel):
            raise ModelError("coordinates and kernel go together, and radius with them")
        if self.kernel and self.network is not None:
            raise ModelError("give either network, or coordinates with a kernel")
        if self.names and len(set(self.names)) < len(self.names):
            raise ModelError("two patches have the same name")
        _ = self.links
        return self

    def check(self, structure: "Structure", place: str) -> None:
        for name in sorted(structure.by_patch):
            if (length := len(structure.values[name])) != self.size:
                raise ModelError(f"parameters.{name}: has {length} values, and there are {self.size} patches")
        for move in (
            kernel_components(structure.scenario.kernels, self.kernel, f"{place}.kernel") if self.kernel else ()
        ):
            if move.family in ("stay", "empirical") or move.drifts:
                raise ModelError(
                    f"{place}.kernel: {move.name!r} gives no weight by distance; "
                    "use a kernel that is not stay or empirical, and has no drift"
                )
        migration = structure.scenario.migration
        if migration and migration.rate is not None and self.network is None and not self.kernel:
            raise ModelError(f'{place}.network: is missing, and migration needs one, such as "chain"')


def _read_by_population(given: Any) -> Any:
    if isinstance(given, Mapping):
        return TypeAdapter(dict[str, Rate]).validate_python(given)
    if isinstance(given, list):
        raise ModelError("expected a formula, or a table by population; for values by patch, name a parameter")
    return ScopedFormula(parse(given), MayDependOn.DENSITY)


# One formula for all populations, or a table of them.
ByPopulation = Annotated[Any, PlainValidator(_read_by_population)]


class Migration(Section):
    rate: ByPopulation = None
    immigration: ByPopulation = None
    period: Constant | None = None

    def of(self, key: str, population: str) -> ScopedFormula | None:
        """A population's `rate` or `immigration`, if it has one."""
        given = getattr(self, key)
        return given.get(population) if isinstance(given, dict) else given

    def check(self, structure: "Structure", place: str) -> None:
        if self.rate is None and self.immigration is None:
            raise ModelError(f"{place}: give a rate, or immigration")
        for key in ("rate", "immigration"):
            if isinstance(getattr(self, key), dict):
                structure.require_stages(getattr(self, key), f"{place}.{key}")


class Pulse(Section):
    period: Constant | None = None
    start: Constant | None = None  # by default, one period in
    times: Annotated[list[Constant], BeforeValidator(lambda t: t if isinstance(t, list) else [t])] | None = None
    changes: dict[str, Rate] = Field(alias="set", min_length=1)

    @model_validator(mode="after")
    def _has_one_schedule(self) -> Self:
        if (self.period is None) == (not self.times) or (self.times and self.start is not None):
            raise ModelError("give either period (and perhaps start), or a list of times")
        return self

    def check(self, structure: "Structure", place: str) -> None:
        structure.require_stages(self.changes, f"{place}.set")

"""`[lifecycle]`: stages, and the rates and kernels of the transitions between them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from spread._errors import ModelError, unknown
from spread._model.kernels import moves_of
from spread._model.matrix import MatrixPart, as_parts
from spread._model.parameters import Scope
from spread._model.section import Entry, Rate, Section

if TYPE_CHECKING:
    from spread._model.structure import Structure


def _as_names(given: Any) -> Any:
    names = [given] if isinstance(given, str | int) else given
    if not isinstance(names, list | tuple | np.ndarray):
        return given
    return [str(name) if isinstance(name, int | np.integer) else name for name in names]


Names = Annotated[list[str], BeforeValidator(_as_names), Field(min_length=1)]


class Transition(Section):
    sources: Names = Field(alias="from")
    targets: Names = Field(alias="to")
    rate: Rate | None = None
    kernel: str | None = None


@dataclass(frozen=True)
class Term:
    """A rate given by a formula, from one stage to another."""

    target: int
    source: int
    rate: Entry
    place: str


@dataclass(frozen=True, eq=False)
class Route:
    """All the rates whose individuals move by one kernel (None: they stay)."""

    kernel: str | None
    fixed: np.ndarray  # (to, from): the rates that are plain numbers
    terms: list[Term]
    declared: np.ndarray  # (to, from): the entries that take this kernel, even if their rate is zero

    def fixed_rates(self, scope: Scope) -> Any:
        """The plain numbers in force, (to, from): a NumPy array, unless they change with the environment."""
        return self.fixed


class Lifecycle(Section):
    stages: Names | None = None
    transitions: list[Transition] = Field(default_factory=list)
    matrix: Annotated[list[MatrixPart], BeforeValidator(as_parts)] = Field(default_factory=list)
    ceiling: dict[str, Rate] = Field(default_factory=dict)
    inflow: dict[str, Rate] = Field(default_factory=dict)

    @cached_property
    def stage_names(self) -> tuple[str, ...]:
        labels = self.stages or next((part.stages for part in self.matrix if part.stages), None)
        return tuple(labels or (str(number + 1) for number in range(self.matrix[0].size)))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.matrix and not (self.stages and self.transitions):
            raise ModelError("give stages and transitions, or a matrix")
        for name in self.stage_names:
            if self.stage_names.count(name) > 1:
                raise ModelError(f"the stage {name!r} is listed twice")
        return self

    def check(self, structure: "Structure", place: str) -> None:
        for key in ("ceiling", "inflow"):
            self._indices(list(getattr(self, key)), f"{place}.{key}", wildcard=False)
        for key in ("transitions", "matrix"):
            for number, user in enumerate(getattr(self, key), start=1):
                moves_of(structure.scenario.kernels, user.kernel, f"{place}.{key}[{number}].kernel")
        _ = self.routes  # building them checks every stage name and number

    def _indices(self, names: list[str], place: str, wildcard: bool = True) -> list[int]:
        if wildcard and "*" in names:
            return list(range(len(self.stage_names)))
        for name in names:
            if name not in self.stage_names:
                raise ModelError(f"{place}: {unknown('stage', name, self.stage_names)}")
        return [self.stage_names.index(name) for name in dict.fromkeys(names)]

    def _pairs(self, transition: Transition, place: str) -> list[tuple[int, int]]:
        targets = self._indices(transition.targets, f"{place}.to")
        return list(itertools.product(targets, self._indices(transition.sources, f"{place}.from")))

    def _kernels_given_to_entries(self) -> Mapping[tuple[int, int], str]:
        given: dict[tuple[int, int], str] = {}
        for number, transition in enumerate(self.transitions, start=1):
            place = f"lifecycle.transitions[{number}]"
            if transition.rate is not None:
                continue
            if not self.matrix or transition.kernel is None:
                raise ModelError(f"{place}: give a rate (or, beside a matrix, a kernel for those entries)")
            for pair in self._pairs(transition, place):
                if given.setdefault(pair, transition.kernel) != transition.kernel:
                    raise ModelError(
                        f"{place}: {self._arrow(*pair)} already has the kernel {given[pair]!r}; "
                        "to split an entry between kernels, use a mixture"
                    )
        return given

    def _arrow(self, target: int, source: int) -> str:
        return f"{self.stage_names[source]} -> {self.stage_names[target]}"

    @cached_property
    def routes(self) -> list[Route]:
        """Every rate, grouped by the kernel that follows it. The first route is for those that stay."""
        size = len(self.stage_names)
        routes: dict[str | None, Route] = {}

        def route(kernel: str | None) -> Route:
            if kernel not in routes:
                routes[kernel] = Route(kernel, np.zeros((size, size)), [], np.zeros((size, size), bool))
            return routes[kernel]

        def add(kernel: str | None, target: int, source: int, rate: Entry | float, place: str) -> None:
            route(kernel).declared[target, source] = True
            value = rate.formula.constant if isinstance(rate, Entry) else rate
            if value is not None and value >= 0:
                routes[kernel].fixed[target, source] += value
                return
            place = f"{place} ({self._arrow(target, source)})"
            if value is not None:
                raise ModelError(f"{place}: the rate is {value:g}; a rate cannot be negative")
            assert isinstance(rate, Entry)
            routes[kernel].terms.append(Term(target, source, rate, place))

        route(None)
        given = self._kernels_given_to_entries()
        for pair, name in given.items():
            route(name).declared[pair] = True
        for part in self.matrix:
            for (target, source), rate, place in part.entries(self.stage_names):
                kernel = given.get((target, source), part.kernel)
                if part.kernel not in (None, kernel):
                    raise ModelError(f"{place}: has the kernel {part.kernel!r}, and a transition gives it {kernel!r}")
                add(kernel, target, source, rate, place)
        for number, transition in enumerate(self.transitions, start=1):
            place = f"lifecycle.transitions[{number}]"
            if transition.rate is not None:
                for target, source in self._pairs(transition, place):
                    add(transition.kernel, target, source, transition.rate, f"{place}.rate")
        return list(routes.values())

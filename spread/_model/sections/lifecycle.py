"""`[lifecycle]`: stages, and the rates and kernels of the transitions between them.

Rates are grouped by kernel into routes g. Apart from ceilings and inflow, one step is

    n'(x) = Σ_g ∫ k_g(x − y)·B_g(y)·n(y) dy,    with B_g the route's (to, from) matrix of rates.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, SkipValidation, model_validator

from spread._errors import ModelError, unknown
from spread._model.parameters import Scope
from spread._model.section import Rate, ScopedFormula, Section
from spread._model.sections.kernels import kernel_components
from spread._model.sections.matrix import MatrixPart, as_parts

if TYPE_CHECKING:
    from spread._model.structure import Structure

# Under this name, which no parameter can have, a scope holds the index of the environment's state.
# Its checksum seeds the sequence of random years, so rewording it would change every seeded result.
STATE = "the environment's state"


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
    rate: ScopedFormula
    place: str


@dataclass(frozen=True, eq=False)
class Route:
    """All the rates whose individuals move by one kernel (None: they stay)."""

    kernel: str | None
    by_state: np.ndarray  # (state, to, from): the rates that are plain numbers; one state unless matrices change
    terms: list[Term]
    declared: np.ndarray  # (to, from): the entries that take this kernel, even if their rate is zero

    @cached_property
    def fixed(self) -> np.ndarray:
        """The constant rates, (to, from). Where they change with the environment, the largest."""
        return self.by_state.max(axis=0)

    def fixed_rates(self, scope: Scope) -> Any:
        """The constant rates of the current state, (to, from): a NumPy array, unless they change with the state."""
        if (self.by_state == self.fixed).all():
            return self.fixed
        return scope.xp.asarray(self.by_state, dtype=float)[scope.get(STATE, 0)]


def _only_in(state: int, rate: ScopedFormula) -> ScopedFormula:
    def evaluate(values: Mapping[str, Any], xp: Any) -> Any:
        return xp.where(values.get(STATE, 0) == state, rate.formula.evaluate(values, xp), 0)

    return replace(rate, formula=replace(rate.formula, names=rate.formula.names | {STATE}, evaluate=evaluate))


class Lifecycle(Section):
    stages: Names | None = None
    transitions: list[Transition] = Field(default_factory=list)
    matrix: Annotated[list[MatrixPart], BeforeValidator(as_parts)] = Field(default_factory=list)
    ceiling: dict[str, Rate] = Field(default_factory=dict)
    inflow: dict[str, Rate] = Field(default_factory=dict)

    @property
    def matrices(self) -> list[tuple[str, list[MatrixPart]]]:
        """The matrix of each state of the environment, with its place: just one, if it never changes."""
        return [("lifecycle.matrix", self.matrix)]

    @property
    def _parts(self) -> list[MatrixPart]:
        return [*self.matrix, *(part for _, parts in self.matrices for part in parts)]

    @cached_property
    def stage_names(self) -> tuple[str, ...]:
        labels = self.stages or next((part.stages for part in self._parts if part.stages), None)
        return tuple(labels or (str(number + 1) for number in range(self._parts[0].size)))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self._parts and not (self.stages and self.transitions):
            raise ModelError("give stages and transitions, or a matrix")
        for name in self.stage_names:
            if self.stage_names.count(name) > 1:
                raise ModelError(f"the stage {name!r} is listed twice")
        return self

    def check(self, structure: "Structure", place: str) -> None:
        for key in ("ceiling", "inflow"):
            self._indices(list(getattr(self, key)), f"{place}.{key}", wildcard=False)
        users: list[tuple[str, Any]] = [(f"{place}.transitions", self.transitions), *self.matrices]
        for where, listed in users:
            for number, user in enumerate(listed, start=1):
                kernel_components(structure.scenario.kernels, user.kernel, f"{where}[{number}].kernel")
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
            if not self._parts or transition.kernel is None:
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
        size, matrices = len(self.stage_names), self.matrices
        routes: dict[str | None, Route] = {}

        def route(kernel: str | None) -> Route:
            if kernel not in routes:
                routes[kernel] = Route(kernel, np.zeros((len(matrices), size, size)), [], np.zeros((size, size), bool))
            return routes[kernel]

        def add(
            kernel: str | None, pair: tuple[int, int], rate: ScopedFormula | float, place: str, state: int | None
        ) -> None:
            route(kernel).declared[pair] = True
            value = rate.formula.constant if isinstance(rate, ScopedFormula) else rate
            if value is not None and value >= 0:
                routes[kernel].by_state[slice(None) if state is None else state, *pair] += value
                return
            place = f"{place} ({self._arrow(*pair)})"
            if value is not None:
                raise ModelError(f"{place}: the rate is {value:g}; a rate cannot be negative")
            assert isinstance(rate, ScopedFormula)
            routes[kernel].terms.append(Term(*pair, rate if state is None else _only_in(state, rate), place))

        route(None)
        given = self._kernels_given_to_entries()
        for pair, name in given.items():
            route(name).declared[pair] = True
        for state, (where, parts) in enumerate(matrices):
            for part in parts:
                for pair, rate, place in part.entries(self.stage_names, where):
                    kernel = given.get(pair, part.kernel)
                    if part.kernel not in (None, kernel):
                        raise ModelError(
                            f"{place}: has the kernel {part.kernel!r}, and a transition gives it {kernel!r}"
                        )
                    add(kernel, pair, rate, place, state if len(matrices) > 1 else None)
        for number, transition in enumerate(self.transitions, start=1):
            place = f"lifecycle.transitions[{number}]"
            if transition.rate is not None:
                for pair in self._pairs(transition, place):
                    add(transition.kernel, pair, transition.rate, f"{place}.rate", None)
        return list(routes.values())


class ChangingLifecycle(Lifecycle):
    """A life cycle whose matrix some states of `[environment]` replace."""

    replacements: SkipValidation[list[list[MatrixPart] | None]]

    @property
    def matrices(self) -> list[tuple[str, list[MatrixPart]]]:
        return [
            self._in_state(f"environment.states[{number}].matrix", parts)
            for number, parts in enumerate(self.replacements, start=1)
        ]

    def _in_state(self, place: str, parts: list[MatrixPart] | None) -> tuple[str, list[MatrixPart]]:
        if parts is None:
            if not self.matrix:
                raise ModelError(f"{place} is missing, and there is no matrix here to stand in for it")
            return "lifecycle.matrix", self.matrix
        if any(part.kernel for part in parts) or not any(part.kernel for part in self.matrix):
            return place, parts
        if len(parts) != len(self.matrix):
            raise ModelError(
                f"{place} must have the {len(self.matrix)} part(s) of this matrix, or name its own kernels"
            )
        return place, [
            new.model_copy(update={"kernel": old.kernel}) for new, old in zip(parts, self.matrix, strict=True)
        ]

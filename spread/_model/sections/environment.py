"""`[environment]`: parameters and matrices that change from step to step."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from spread._errors import ModelError, unknown
from spread._model.section import Constant, ScopedFormula, Section, Whole
from spread._model.sections.distributions import Distribution
from spread._model.sections.matrix import MatrixPart, as_parts

if TYPE_CHECKING:
    from spread._model.structure import Structure

_ORDERS = ("cycle", "random")
_LONGEST_STATE = 1_000_000


def _read_state(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"expected a table of parameter values, as {{ fecundity = 4 }}, not {given!r:.60}")
    values = {name: value for name, value in given.items() if name != "matrix"}
    state: dict[str, Any] = TypeAdapter(dict[str, Constant]).validate_python(values)
    if "matrix" in given:
        state |= TypeAdapter(dict[str, list[MatrixPart]]).validate_python({"matrix": as_parts(given["matrix"])})
    return state


def _read_order(given: Any) -> Any:
    if isinstance(given, list):
        return TypeAdapter(list[list[Constant]]).validate_python(given)
    if given not in _ORDERS:
        raise ModelError(f"{unknown('order', given, _ORDERS)} (a Markov order is written as its matrix)")
    return given


class Environment(Section):
    # Each state overrides some parameters, and under the key "matrix" may replace the life cycle's matrix.
    states: list[Annotated[dict[str, Any], PlainValidator(_read_state)]] = Field(default_factory=list)
    order: Annotated[Any, PlainValidator(_read_order)] = None  # "cycle", "random", or Markov rows: column = from
    weights: list[Constant] | None = None
    draws: dict[str, Distribution] = Field(default_factory=dict)
    # How many steps a state or a draw lasts. In a cycle it may be one number per state.
    lasts: Annotated[
        list[Annotated[Whole, Field(ge=1, le=_LONGEST_STATE)]],
        BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
    ] = Field(default_factory=lambda: [1])
    samples: Whole | None = Field(None, ge=4096, le=10**8)  # the random environments that `speed` averages over

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        count = len(self.states)
        if not count and (self.order is not None or self.weights is not None or not self.draws):
            raise ModelError("give states and their order, or draws")
        if count > 1 and self.order is None and self.weights is None:
            raise ModelError('order is missing: give "cycle", "random" or a Markov matrix')
        if self.weights is not None and self.order not in (None, "random"):
            raise ModelError('weights go with order = "random"')
        if self.weights is not None and len(self.weights) != count:
            raise ModelError(f"there are {count} states and {len(self.weights)} weights")
        if self.is_markov and {len(self.order), *map(len, self.order)} != {count}:
            raise ModelError(f"with {count} states, a Markov order has {count} rows of {count} probabilities")
        if len(self.lasts) != 1 and not (self.order == "cycle" and len(self.lasts) == count):
            raise ModelError("lasts is one number of steps, or in a cycle one number for each state")
        return self

    def check(self, structure: "Structure", place: str) -> None:
        named: list[tuple[str, Any]] = [
            (f"{place}.states[{number}]", state) for number, state in enumerate(self.overrides, start=1)
        ]
        for where, names in [*named, (f"{place}.draws", self.draws)]:
            for name in names:
                if name not in structure.scenario.parameters:
                    raise ModelError(f"{where}: {unknown('parameter', name, structure.scenario.parameters)}")
                if name not in structure.scalar_parameters:
                    raise ModelError(
                        f"{where}: {name} varies with place, time or density, so it cannot be given one value; "
                        "multiply it by a new parameter, and change that"
                    )

    @property
    def is_markov(self) -> bool:
        return isinstance(self.order, list)

    @property
    def is_cycle(self) -> bool:
        """Whether the states come in a fixed order. There may still be random draws."""
        return self.order == "cycle" or len(self.states) <= 1

    @property
    def overrides(self) -> list[dict[str, ScopedFormula]]:
        """The parameter values of each state. Draws alone make one state that changes nothing."""
        return [{k: v for k, v in state.items() if k != "matrix"} for state in self.states] or [{}]

    @property
    def matrices(self) -> list[list[MatrixPart] | None]:
        return [state.get("matrix") for state in self.states]

    @property
    def parameters(self) -> frozenset[str]:
        """The parameters that some state or draw sets."""
        return frozenset(self.draws).union(*self.overrides)

"""The sections of a scenario, and its plain form for storing."""

import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from spread._errors import ModelError
from spread._memory import require_memory
from spread._model.formula import parse
from spread._model.parameters import Parameter
from spread._model.section import Constant, Rate, Section, Whole
from spread._model.sections.environment import Environment
from spread._model.sections.kernels import Kernel
from spread._model.sections.lifecycle import ChangingLifecycle, Lifecycle
from spread._model.sections.patches import Migration, Patches, Pulse
from spread._model.sections.raster import with_cells_packed
from spread._model.sections.run import Run
from spread._model.sections.space import Front, Space, Start
from spread._model.sections.uncertainty import Uncertain

SCENARIO_FORMAT = 1
SECTIONS_WITH_MAPS = ("parameters", "initial")
DEEPEST = 50  # levels of tables and lists; no real scenario has a fifth as many
TOO_DEEP = f"tables or lists are nested more than {DEEPEST} deep; check the brackets, and that nothing contains itself"
_BYTES_PER_ITEM = 120  # of a list of numbers, of which a model holds three copies: given, checked and as text


class Units(Section):
    distance: str = "distance"
    time: str | None = None


class Scenario(Section):
    format: Whole = SCENARIO_FORMAT
    title: str = ""
    units: Units = Field(default_factory=Units)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    kernels: dict[str, Kernel] = Field(default_factory=dict)
    environment: Environment | None = None  # validated before the life cycle, which needs its matrices
    lifecycle: Lifecycle | None = None
    growth: dict[str, Rate] = Field(default_factory=dict)
    patches: Patches | None = None
    migration: Migration | None = None
    pulses: list[Pulse] = Field(default_factory=list)
    diffusion: dict[str, Constant] = Field(default_factory=dict)
    space: Space | None = None
    uncertainty: dict[str, Uncertain] = Field(default_factory=dict)
    initial: dict[str, Start] = Field(default_factory=dict)
    front: Front = Field(default_factory=Front)
    run: Run = Field(default_factory=lambda: Run.model_validate({}))

    @classmethod
    def unknown_key_message(cls, key: Any, given: Mapping[str, Any]) -> str:
        sections: dict[str, type[Section]] = {"run": Run, "lifecycle": Lifecycle, "space": Space, "front": Front}
        for name, section in sections.items():
            if key in section.known_keys():
                return f"the key {key!r} belongs in the section [{name}]"
        return super().unknown_key_message(key, given)

    @field_validator("format")
    @classmethod
    def _is_a_known_format(cls, number: int) -> int:
        if number != SCENARIO_FORMAT:
            raise ModelError(f"this version of spread reads format {SCENARIO_FORMAT}, not {number}; upgrade spread")
        return number

    @field_validator("lifecycle", mode="wrap")
    @classmethod
    def _takes_the_matrices_of_states(cls, given: Any, as_declared: Any, info: ValidationInfo) -> Any:
        environment = info.data.get("environment")
        if environment and any(environment.matrices) and isinstance(given, Mapping):
            return ChangingLifecycle.model_validate({**given, "replacements": environment.matrices})
        return as_declared(given)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.lifecycle is None) == (not self.growth):
            raise ModelError("a model has either [lifecycle] (discrete time) or [growth] (continuous time)")
        incompatible = ("patches", "migration", "pulses", "diffusion") if self.lifecycle else ("environment",)
        for name in incompatible:
            if getattr(self, name):
                mine, theirs = ("lifecycle", "growth") if self.lifecycle else ("growth", "lifecycle")
                raise ModelError(f"[{name}] goes with [{theirs}], and this model has [{mine}]")
        return self


def plain(node: Any, depth: int = 0) -> Any:
    """A deep copy made of dicts, lists, numbers, strings and callables. A key set to None is left out."""
    if depth > DEEPEST:
        raise ModelError(TOO_DEEP)
    if isinstance(node, Mapping):
        return {key: plain(_with_maps_packed(node, key), depth + 1) for key, value in node.items() if value is not None}
    if hasattr(node, "columns") and hasattr(node, "index"):
        return _labelled_matrix(node)
    if isinstance(node, range):
        require_memory(_BYTES_PER_ITEM * ((node.stop - node.start) // node.step), f"{node}", "use fewer values")
    if isinstance(node, list | tuple | range):
        return [plain(value, depth + 1) for value in node]
    if hasattr(node, "__array__"):
        return np.asarray(node).tolist()
    return node


def _with_maps_packed(scenario: Mapping[Any, Any], name: Any) -> Any:
    section = scenario[name]
    if name not in SECTIONS_WITH_MAPS or not isinstance(section, Mapping):
        return section
    # Beside [space], a parameter's list has a value for each cell; elsewhere, for each patch.
    by_cell = name == "parameters" and scenario.get("space") and not scenario.get("patches")
    units = scenario.get("units")
    distance = units.get("distance") if isinstance(units, Mapping) else None
    packed = {}
    for key, value in section.items():
        is_listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
        try:
            packed[key] = with_cells_packed({"values": value} if by_cell and is_listed else value, distance)
        except ModelError as error:
            raise ModelError(f"{name}.{key}: {error}") from None
    return packed


def _labelled_matrix(frame: Any) -> dict[str, Any]:
    columns, rows = [str(label) for label in frame.columns], [str(label) for label in frame.index]
    rates = frame.to_numpy().tolist()
    numbered = [str(number) for number in range(len(rows))]
    if sorted(rows) == sorted(columns):
        rates = [rates[rows.index(label)] for label in columns]
    elif rows != numbered:
        raise ModelError(f"the DataFrame's rows {rows} and columns {columns} must have the same labels")
    return {"rates": rates} | ({} if columns == numbered else {"stages": columns})


def to_json(scenario: Mapping[str, Any]) -> str:
    """A scenario as text. A callable appears as its name and a digest of what it computes."""
    return json.dumps(scenario, default=lambda function: parse(function).text, ensure_ascii=False)

"""The model that users hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spread._model.scenario import plain
from spread._model.structure import Structure


class Model:
    """A population, described once. It never changes: `with_parameters` and `replace` make a new one.

    The keywords are the sections of a scenario file. A matrix may be an array or a DataFrame, and a formula
    may be a callable that names the values it needs: `lambda r, total: r * jnp.exp(-total)`.
    """

    __slots__ = ("_structure",)  # or `model.r = 2` would be accepted, and change nothing

    def __init__(self, /, **sections: Any) -> None:
        self._structure = Structure(plain(sections))

    @property
    def title(self) -> str:
        return self._structure.scenario.title

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages of a life cycle, or the populations of a `[growth]` model."""
        return self._structure.stages

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, derived ones too, unless it is a formula of density, place or time.

        A map is an array whose first row is the northernmost.
        """
        from spread._model.frozen import FrozenParameters

        structure = self._structure
        scope = structure.scope(structure.values, np)
        known = structure.declared_values | {name: float(scope[name]) for name in structure.scalar_parameters}
        known |= {name: np.flipud(known[name]) for name in structure.maps if np.ndim(known[name]) == 2}
        return FrozenParameters({name: known[name] for name in structure.scenario.parameters if name in known})

    def to_dict(self) -> dict[str, Any]:
        """A copy of the scenario, shaped like its file, with the contents of any files that it named."""
        return plain(self._structure.given)

    def with_parameters(self, /, **values: Any) -> "Model":
        """The same model with other parameter values. Setting a derived parameter replaces its formula.

        An array given for a map lies where that map lay.
        """
        structure = self._structure
        structure.require_parameters(values, "cannot set it")
        for name in structure.maps.intersection(values):
            if isinstance(values[name], list) or (np.ndim(values[name]) and not hasattr(values[name], "dims")):
                values[name] = structure.given["parameters"][name] | {"values": values[name]}
        return self.replace(parameters=values)

    def replace(self, /, **sections: Any) -> "Model":
        """The same model with other keys, as `replace(run={"steps": 100})`. None removes a key or a section."""
        scenario = dict(self._structure.given)
        for name, section in sections.items():
            merge = isinstance(section, Mapping) and isinstance(scenario.get(name), Mapping)
            scenario[name] = {**scenario[name], **section} if merge else section
        return Model(**scenario)

    def __repr__(self) -> str:
        stages = ", ".join(self.stages) if len(self.stages) <= 6 else f"{len(self.stages)} stages"
        return f"<spread.Model {self.title or 'untitled'!r}: {stages}>"

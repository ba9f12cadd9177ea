"""`Model`: the public, immutable wrapper of a checked scenario."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spread._model.scenario import plain
from spread._model.structure import Structure


class Model:
    """A population model: a checked scenario, which every verb takes as its first argument.

    A model never changes: `with_parameters` and `replace` make a new one. `spread.load` makes one from a scenario
    file or from the name of an example, and is needed if the scenario names other files.

    Parameters
    ----------
    **sections
        The top-level keys of a scenario file, with dicts for its tables. Give either `lifecycle` (discrete time) or
        `growth` (continuous time). Both kinds take `title`, `units`, `parameters`, `kernels`, `space`, `initial`,
        `front`, `run`, `uncertainty` and `format`. A life cycle also takes `environment`, and `growth` takes
        `diffusion`, `patches`, `migration` and `pulses`.

        A matrix may be an array or a DataFrame, with column = from. A formula may be a number, a string, or a
        callable that names the values it needs: `lambda r, total: r * jnp.exp(-total)`.

    Raises
    ------
    ModelError
        If the scenario is not valid. The message names the key at fault.

    Examples
    --------
    >>> import spread
    >>> spread.Model(
    ...     title="Weed",
    ...     parameters={"seeds": 4},
    ...     kernels={"wind": {"type": "laplace", "scale": 2}},
    ...     lifecycle={
    ...         "stages": ["seed", "plant"],
    ...         "transitions": [
    ...             {"from": "seed", "to": "plant", "rate": "0.5 * exp(-plant)"},
    ...             {"from": "plant", "to": "seed", "rate": "seeds", "kernel": "wind"},
    ...         ],
    ...     },
    ... )
    <spread.Model 'Weed': seed, plant>
    """

    __slots__ = ("_structure",)  # or `model.r = 2` would be accepted, and change nothing

    def __init__(self, /, **sections: Any) -> None:
        self._structure = Structure(plain(sections))

    @property
    def title(self) -> str:
        """The scenario's title.

        Returns
        -------
        str
            Empty if the scenario has none.
        """
        return self._structure.scenario.title

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages of a life cycle, or the populations of a `[growth]` model.

        Returns
        -------
        tuple of str
            Their names, in the order of a result's `stage` dimension.
        """
        return self._structure.stages

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, derived ones too, unless it is a formula of density, place or time.

        Returns
        -------
        dict
            A float for each scalar, and an array for a list by patch or a map. A map's first row is the northernmost.
            Use `with_parameters` to change a value: assigning to this dict raises a `TypeError`.

        Examples
        --------
        >>> import spread
        >>> spread.Model(parameters={"b": 2, "r": "b - 0.5"}, growth={"n": "r * n"}).parameters
        {'b': 2.0, 'r': 1.5}
        """
        from spread._model.frozen import FrozenParameters

        structure = self._structure
        scope = structure.scope(structure.values, np)
        known = structure.declared_values | {name: float(scope[name]) for name in structure.scalar_parameters}
        known |= {name: np.flipud(known[name]) for name in structure.maps if np.ndim(known[name]) == 2}
        return FrozenParameters({name: known[name] for name in structure.scenario.parameters if name in known})

    def to_dict(self) -> dict[str, Any]:
        """A copy of the scenario, shaped like its file, with the contents of any files that it named.

        Returns
        -------
        dict
            The sections as they were given, without defaults. `Model(**scenario)` makes the same model again.

        Examples
        --------
        >>> import spread
        >>> spread.Model(parameters={"r": 0.5}, growth={"n": "r * n"}).to_dict()
        {'parameters': {'r': 0.5}, 'growth': {'n': 'r * n'}}
        """
        return plain(self._structure.given)

    def with_parameters(self, /, **values: Any) -> "Model":
        """The same model with other parameter values.

        Parameters
        ----------
        **values : float, str, callable or array
            New values, by the names of existing parameters. Setting a derived parameter replaces its formula. A bare
            array given for a map keeps that map's origin, cell size and coordinate system.

        Returns
        -------
        Model
            A new model. Parameters that are derived from the new values follow them.

        Raises
        ------
        ModelError
            If a name is not a parameter, if `[environment]` sets it at every step, or if a value is not valid.

        Examples
        --------
        >>> import spread
        >>> model = spread.Model(parameters={"b": 2, "r": "b - 0.5"}, growth={"n": "r * n"})
        >>> model.with_parameters(b=3).parameters
        {'b': 3.0, 'r': 2.5}
        """
        structure = self._structure
        structure.require_parameters(values, "cannot set it")
        for name in structure.maps.intersection(values):
            if isinstance(values[name], list) or (np.ndim(values[name]) and not hasattr(values[name], "dims")):
                values[name] = structure.given["parameters"][name] | {"values": values[name]}
        return self.replace(parameters=values)

    def replace(self, /, **sections: Any) -> "Model":
        """The same model with some keys of its scenario added, changed or removed.

        Parameters
        ----------
        **sections
            As for `Model`. A dict is merged into its section one level deep: each key that it names is replaced
            whole, and the others stay. Any other value replaces the section. None removes a key or a section.

        Returns
        -------
        Model
            A new model.

        Raises
        ------
        ModelError
            If the new scenario is not valid.

        Examples
        --------
        >>> import spread
        >>> model = spread.Model(growth={"n": "n * (1 - n)"}, run={"duration": 10, "rtol": 1e-6})
        >>> model.replace(run={"rtol": None, "save_every": 2}).to_dict()["run"]
        {'duration': 10, 'save_every': 2}
        """
        scenario = dict(self._structure.given)
        for name, section in sections.items():
            merge = isinstance(section, Mapping) and isinstance(scenario.get(name), Mapping)
            scenario[name] = {**scenario[name], **section} if merge else section
        return Model(**scenario)

    def __repr__(self) -> str:
        stages = ", ".join(self.stages) if len(self.stages) <= 6 else f"{len(self.stages)} stages"
        return f"<spread.Model {self.title or 'untitled'!r}: {stages}>"

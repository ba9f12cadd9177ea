"""A model apart from the values of its parameters: all that a compiled program depends on."""

import hashlib
import itertools
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from spread._errors import ModelError, unknown
from spread._model.formula import FUNCTIONS, Formula
from spread._model.parameters import Scope, find_dependencies
from spread._model.scenario import SECTIONS_WITH_MAPS, Scenario, to_json
from spread._model.section import POSITION_AND_TIME, MayDependOn, ScopedFormula, walk
from spread._model.sections.raster import MOST_CELLS, SAME_PLACE, Raster
from spread._model.traits import Traits, find_traits

_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_NOT_COMPILED = ("title", "units", "uncertainty", "format")


def _formulas_in(node: Any) -> Iterable[ScopedFormula]:
    return (entry for _, entry in walk(node) if isinstance(entry, ScopedFormula))


def _split(raster: Raster, parts: int) -> Raster:
    """The same map with the side of each cell split into `parts`."""
    values = raster.values
    for axis in range(values.ndim):
        values = values.repeat(parts, axis)
    if raster.cell is None or raster.origin is None:
        return raster.model_copy(update={"values": values})
    cell = raster.cell / parts
    origin = tuple(centre - (raster.cell - cell) / 2 for centre in raster.origin)
    return raster.model_copy(update={"values": values, "origin": origin, "cell": cell})


def _with_maps_split(scenario: Scenario, parts: int) -> Scenario:
    def split(section: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _split(one, parts) if isinstance(one, Raster) else one for name, one in section.items()}

    return scenario.model_copy(update={name: split(getattr(scenario, name)) for name in SECTIONS_WITH_MAPS})


class Structure:
    """A checked scenario. Two are equal when they differ only in the values of parameters.

    Pass one to `jax.jit` as a static argument, and the parameter values as traced ones. Compiled code must
    take values from those arguments, never from `scenario.parameters`.
    """

    def __init__(self, given: dict[str, Any]) -> None:
        self.given = given
        self.scenario = scenario = Scenario.read(given)
        self.stages = scenario.lifecycle.stage_names if scenario.lifecycle else tuple(scenario.growth)
        self.densities = frozenset((*self.stages, "total"))
        self.derived = {k: v.formula for k, v in scenario.parameters.items() if isinstance(v, ScopedFormula)}
        self.maps = frozenset(k for k, v in scenario.parameters.items() if isinstance(v, Raster))
        self.by_patch = frozenset(k for k, v in scenario.parameters.items() if isinstance(v, np.ndarray))
        self.rasters = {place: node for place, node in walk(scenario) if isinstance(node, Raster)}
        self._check_rasters_agree()
        self._check_declared_names()
        self._dependencies = find_dependencies(self.derived)
        self._overrides = scenario.environment.overrides if scenario.environment else []
        self._check_formulas_and_sections()
        self.declared_values, self.split = self.values, self._count_cell_parts()
        if self.split > 1:
            self.scenario = scenario = _with_maps_split(scenario, self.split)
            self.rasters = {place: node for place, node in walk(scenario) if isinstance(node, Raster)}
        shapes = {
            name: self.derived[name].text if name in self.derived else np.shape(value)
            for name, value in (scenario.parameters | self.values).items()
        }
        shapes |= {name: scenario.parameters[name].outline for name in self.maps}
        compiled = {key: value for key, value in given.items() if key not in _NOT_COMPILED}
        self._key = hashlib.sha256(to_json(compiled | {"parameters": shapes}).encode()).digest()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key

    def __reduce__(self) -> tuple[Any, ...]:
        return Structure, (self.given,)

    @cached_property
    def traits(self) -> Traits:
        return find_traits(self)

    @property
    def values(self) -> dict[str, Any]:
        """The parameters that are not formulas: numbers, arrays by patch, and maps as arrays."""
        return {
            name: value.values if isinstance(value, Raster) else value
            for name, value in self.scenario.parameters.items()
            if name not in self.derived
        }

    def scope(self, values: Mapping[str, Any], xp: Any, perturbations: Mapping[str, Any] | None = None) -> Scope:
        """A scope in which to evaluate formulas, with `xp` either `numpy` or `jax.numpy`."""
        return Scope(self.derived, values, xp, perturbations)

    def depends_on(self, *entries: ScopedFormula | Formula) -> frozenset[str]:
        """Every name that the formulas use, directly, through derived parameters or through `[environment]`."""
        used = self._with_dependencies(entries)
        return used | self._with_dependencies(
            state[name] for state in self._overrides for name in used.intersection(state)
        )

    def _with_dependencies(self, entries: Iterable[ScopedFormula | Formula]) -> frozenset[str]:
        direct = frozenset[str]().union(*((e.formula if isinstance(e, ScopedFormula) else e).names for e in entries))
        return direct.union(*(self._dependencies.get(name, ()) for name in direct))

    def formulas_behind(self, *entries: ScopedFormula) -> list[Formula]:
        """These formulas, and those of the derived parameters that they use."""
        derived = sorted(self.depends_on(*entries).intersection(self.derived))
        return [*(entry.formula for entry in entries), *(self.derived[name] for name in derived)]

    def numbers_in(self, scope: Scope, *entries: ScopedFormula) -> list[Any]:
        """The numbers that are written in some formulas, and the values of the parameters that they use."""
        written = {float(word) for one in self.formulas_behind(*entries) for word in _NUMBER.findall(one.text)}
        used = self.depends_on(*entries)
        return [*sorted(written), *(scope[name] for name in self.scalar_parameters if name in used)]

    def names_in(self, node: Any) -> frozenset[str]:
        """Every name that the formulas of a section, or of a list or table of them, depend on."""
        if node is self.scenario.lifecycle:
            return self._names_in_lifecycle
        return self.depends_on(*_formulas_in(node))

    @cached_property
    def _names_in_lifecycle(self) -> frozenset[str]:
        return self.depends_on(*_formulas_in(self.scenario.lifecycle))

    @property
    def scalar_parameters(self) -> tuple[str, ...]:
        """The parameters, derived or not, that are one number for the whole model."""
        varying = self.densities | POSITION_AND_TIME | self.maps | self.by_patch
        return tuple(k for k in self.scenario.parameters if not varying & {k, *self._dependencies.get(k, ())})

    @property
    def overridden(self) -> frozenset[str]:
        """The parameters whose declared value is never used, because `[environment]` always gives another."""
        environment, scenario = self.scenario.environment, self.scenario
        if environment is None:
            return frozenset()
        in_every_state = frozenset.intersection(*map(frozenset, environment.overrides))
        read_once = self.names_in(
            [environment.order, environment.weights, scenario.space, scenario.initial, scenario.front]
        )
        return (frozenset(environment.draws) | (in_every_state - self.names_in(self._overrides))) - read_once

    def require_parameters(self, names: Iterable[str], place: str) -> None:
        """Raise unless each is a parameter that it makes sense to give another value."""
        for name in names:
            if name not in self.scenario.parameters:
                raise ModelError(f"{place}: {unknown('parameter', name, self.scenario.parameters)}")
            if name in self.overridden:
                raise ModelError(
                    f"{place}: [environment] sets {name} at every step, so another value would change nothing; "
                    "write its values there as formulas of a new parameter, and change that"
                )

    def require_stages(self, names: Iterable[str], place: str) -> None:
        for name in names:
            if name not in self.stages:
                raise ModelError(f"{place}: {unknown('stage', name, self.stages)}")

    def _coordinates(self) -> set[str]:
        """The names of position and time that have a meaning in this model."""
        scenario = self.scenario
        if scenario.growth and not (scenario.space or scenario.diffusion):
            return {"t", "patch"}
        if not (scenario.space or scenario.kernels or scenario.diffusion or self.rasters):
            return {"t"}
        return {"t", "x", "y"} if self.axes == 2 else {"t", "x"}

    @property
    def axes(self) -> int:
        """1 on a line and 2 in the plane, for a model that has space."""
        space = self.scenario.space
        if space and space.bounds:
            return len(space.bounds)
        return next((raster.values.ndim for raster in self.rasters.values()), 1)

    def _count_cell_parts(self) -> int:
        """Into how many parts `space.dx` splits the side of each cell of the maps."""
        space = self.scenario.space
        place, raster = next(((k, one) for k, one in self.rasters.items() if one.cell), ("", None))
        if not (raster and raster.cell and space and space.dx):
            return 1
        dx = float(self.scope(self.values, np)(space.dx))
        if not dx > 0:
            raise ModelError(f"space.dx: is {dx:g}; it must be positive")
        parts = raster.cell / dx
        if (parts**raster.values.ndim) * raster.values.size > MOST_CELLS:
            raise ModelError(f"space.dx: {dx:g} splits the map {place} into over {MOST_CELLS:,} cells; widen it")
        if abs(parts - round(parts)) > SAME_PLACE * parts:
            nearest = " or ".join(f"{raster.cell / k:.8g}" for k in sorted({max(int(parts), 1), int(parts) + 1}))
            raise ModelError(
                f"space.dx: is {dx:g}, and the map {place} has cells of {raster.cell:.8g}; "
                f"dx can split them into equal parts, as {nearest} does"
            )
        return round(parts)

    def _check_rasters_agree(self) -> None:
        for (first, one), (place, other) in itertools.combinations(self.rasters.items(), 2):
            if mismatch := other.disagreement(one):
                raise ModelError(f"{place}: {mismatch} in {first}; resample the maps onto one grid")
        for place, raster in self.rasters.items():
            if self.scenario.patches:
                raise ModelError(f"{place}: a map does not go with [patches]; give a list, one value per patch")
            if raster.values.ndim != self.axes:
                kinds = ("a line", "the plane")
                raise ModelError(
                    f"{place}: this is a map of {kinds[raster.values.ndim - 1]}, "
                    f"and space.bounds are those of {kinds[self.axes - 1]}"
                )

    def _check_declared_names(self) -> None:
        built_in = FUNCTIONS | self._coordinates() | {"pi", "total"}
        for name in self.scenario.parameters:
            if not name.isidentifier():
                raise ModelError(f"parameters.{name}: a name is letters, digits and _, and starts with no digit")
            if name in built_in or name in self.stages:
                hidden = "a stage" if name in self.stages else "a built-in name"
                raise ModelError(f"parameters.{name}: this would hide {hidden}; rename it")
        for name in self.stages:
            if name in built_in:
                raise ModelError(f"the stage {name!r} would hide a built-in name; rename it")

    def _check_formulas_and_sections(self) -> None:
        if self.by_patch and not self.scenario.patches:
            raise ModelError(
                f"parameters.{min(self.by_patch)}: a list gives one value per patch, and needs [patches]; "
                "to try several values, sweep them with over (--over)"
            )
        nodes = list(walk(self.scenario))
        known = [*self.scenario.parameters, *self.stages, "total", *sorted(self._coordinates())]
        for place, node in nodes:
            if isinstance(node, ScopedFormula):
                for name in sorted(node.formula.names.difference(known)):
                    raise ModelError(f"{place}: {unknown('name', name, known)}")
        for place, node in nodes:
            if isinstance(node, ScopedFormula):
                self._check_dependencies(node, place)
        self.require_stages(self.scenario.initial, "initial")
        self.require_stages(self.scenario.diffusion, "diffusion")
        drawn = (name for name, uncertain in self.scenario.uncertainty.items() if uncertain.type != "bootstrap")
        self.require_parameters(drawn, "uncertainty")
        for place, node in nodes:
            if not isinstance(node, ScopedFormula):
                node.check(self, place)

    def _check_dependencies(self, entry: ScopedFormula, place: str) -> None:
        needs = {
            MayDependOn.TIME: {"t"},
            MayDependOn.POSITION: (self._coordinates() - {"t"}) | self.maps | self.by_patch,
            MayDependOn.DENSITY: self.densities,
        }
        used = self.depends_on(entry)
        for level, names in needs.items():
            if entry.may_depend_on < level and used & names:
                raise ModelError(f"{place}: this cannot vary with {level.name.lower()} (it uses {min(used & names)})")
        for lag in entry.formula.lags:
            if not place.startswith("growth."):
                raise ModelError(f"{place}: lag belongs in [growth]; in a life cycle, add a stage for the past")
            self.require_stages([lag.stage], f"{place}, lag")
            self._check_dependencies(ScopedFormula(lag.delay, MayDependOn.PARAMETERS), f"{place}, the delay")

"""What kind of model a scenario describes. Verbs choose their solvers, and their refusals, by these traits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from spread._model.sections.kernels import kernel_components

if TYPE_CHECKING:
    from spread._model.structure import Structure


@dataclass(frozen=True, kw_only=True)
class Traits:
    time: Literal["discrete", "continuous"]  # [lifecycle] or [growth]
    space: Literal["none", "patches", "line", "plane"]
    # Whether the rates vary with place, or a map has cells with no data.
    habitat: Literal["uniform", "varied"]
    environment: Literal["constant", "cycle", "random"]
    uses_place: bool  # the habitat varies, or there is a parameter's map that no rate uses
    uses_time: bool  # a rate is a formula of t
    disperses: bool  # some individuals move, by a kernel, by diffusion or by migration
    has_pulses: bool
    has_delays: bool

    @property
    def has_grid(self) -> bool:
        return self.space in ("line", "plane")

    @property
    def is_random(self) -> bool:
        return self.environment == "random"

    @property
    def is_one_matrix(self) -> bool:
        """Whether it is a life cycle whose rates at low density are the same in every place and year."""
        return (self.time, self.habitat, self.environment) == ("discrete", "uniform", "constant")


def find_traits(structure: "Structure") -> Traits:
    scenario, lifecycle, years = structure.scenario, structure.scenario.lifecycle, structure.scenario.environment
    used = structure.names_in(lifecycle or [scenario.growth, scenario.migration, scenario.pulses])
    position = {"x", "y"} if lifecycle else {*("x", "y")[: structure.axes], "patch", *structure.by_patch}
    has_gaps = any(np.isnan(structure.values[name]).any() for name in structure.maps)
    if lifecycle:
        moves = (move for route in lifecycle.routes for move in kernel_components(scenario.kernels, route.kernel, ""))
        disperses = not all(move.is_still for move in moves)
        has_grid = bool(scenario.space or structure.rasters or disperses or used & position)
    else:
        disperses = bool(scenario.diffusion or scenario.migration)
        has_grid = bool(scenario.diffusion or scenario.space)
    return Traits(
        time="discrete" if lifecycle else "continuous",
        space=("plane" if structure.axes == 2 else "line") if has_grid else "patches" if scenario.patches else "none",
        habitat="varied" if used & (position | structure.maps) or has_gaps else "uniform",
        environment="constant" if years is None else "cycle" if years.is_cycle and not years.draws else "random",
        uses_place=bool(used & position or structure.maps),
        uses_time="t" in used,
        disperses=disperses,
        has_pulses=bool(scenario.pulses or (scenario.migration and scenario.migration.period)),
        has_delays=any(entry.formula.lags for entry in scenario.growth.values()),
    )

"""`speed` on a habitat that varies: its growth rate, and a speed only if the habitat repeats along a line."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spread._errors import ModelError
from spread._linear.answer import LinearAnswer, speed_variables
from spread._linear.habitat.cells import repeats_along_a_line
from spread._linear.habitat.growth_rate import Habitat, Population, check_habitat, coarse_cells_caution, habitat_job
from spread._linear.habitat.periodic import periodic_wave
from spread._status import Status
from spread._study.labels import SPEED_LABELS
from spread._study.study import Label, Study

_LABELS = {
    "speed": SPEED_LABELS["speed"],
    "speed_error": Label((), SPEED_LABELS["speed"].units, "how far coarser grids move the speed"),
    "speed_left": SPEED_LABELS["speed_left"],
    "decay_rate": SPEED_LABELS["decay_rate"],
    "growth_rate": Label((), SPEED_LABELS["growth_rate"].units, "growth rate of a small population on the habitat"),
    "growth_rate_error": Label((), SPEED_LABELS["growth_rate"].units, "how far coarser grids move the growth rate"),
}
_NO_ONE_SPEED = (
    "NOT_FOUND: the habitat varies, so there is no one speed: simulate gives the arrival times. "
    "The growth rate is that of a small population on the whole habitat, and can be used."
)
_WORST_ERROR = 0.05  # relative to a speed or a growth rate


def _periodic_speeds(population: Population) -> dict[str, float] | None:
    """The speeds of the fastest class of stages each way, or None if they are in doubt."""
    cycle = population.cycle()
    growing = [rows for rows in cycle.classes() if cycle.log_growth(rows) > 0]
    waves = [[periodic_wave(population, rows, sign) for rows in growing] for sign in (1, -1)]
    # One growing class that feeds another can outrun both, which is not solved here.
    feeds = any(cycle.feeds(*pair) for pair in itertools.permutations(growing, 2))
    right, left = map(max, waves)
    if feeds or np.isnan(waves).any() or right.error > _WORST_ERROR * max(abs(right.speed), abs(left.speed)):
        return None
    return {"speed": right.speed, "speed_error": right.error, "speed_left": left.speed, "decay_rate": right.decay_rate}


def _solve(population: Population) -> LinearAnswer:
    """Each test is costly, so this stops at the first flag that decides the status."""
    numbers = dict.fromkeys(_LABELS, math.nan)
    if not population.is_valid:
        return LinearAnswer(numbers, valid=False)
    growth = population.growth_rate()
    error = population.grid_error(growth, population.growth_rate)
    if not error <= _WORST_ERROR * growth:
        return LinearAnswer(numbers, growth_in_doubt=True)
    numbers |= {"growth_rate": growth, "growth_rate_error": error}
    if population.has_allee_effect():
        return LinearAnswer(numbers, allee=True)
    if error > max(abs(growth - 1), 1e-8):
        return LinearAnswer(numbers, growth_in_doubt=True)
    if growth <= 1 + 1e-8:
        return LinearAnswer(numbers, grows=False)
    if not repeats_along_a_line(population.structure):
        return LinearAnswer(numbers, has_one_speed=False)
    if (speeds := _periodic_speeds(population)) is None:
        return LinearAnswer(numbers, speed_in_doubt=True)
    return LinearAnswer(numbers | speeds, fat_tailed=speeds["speed"] == math.inf)


def _one_set(habitat: Habitat, values: Mapping[str, Any]) -> dict[str, Any]:
    return speed_variables(_solve(Population(habitat, habitat.structure.scope(values, np))), np)


def habitat_speed(study: Study, sensitivities: bool) -> xr.Dataset:
    if sensitivities:
        raise ModelError("speed: sensitivities are not computed on a habitat that varies; sweep the parameter instead")
    habitat, repeats = check_habitat(study), repeats_along_a_line(study.structure)
    shown = [name for name in _LABELS if repeats or name == "speed" or name.startswith("growth")]
    labels = {name: _LABELS[name] for name in shown if habitat.has_grid_error or not name.endswith("_error")}
    result = study.label(study.run(habitat_job(habitat, _one_set)), labels, {})
    notes = [_NO_ONE_SPEED * bool((result["status"] == Status.NOT_FOUND).any()), coarse_cells_caution(study, habitat)]
    return result.assign_attrs(notes="\n".join(filter(None, notes))) if any(notes) else result

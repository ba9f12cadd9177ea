"""`speed` on a habitat that varies: its growth rate, and a speed only if the habitat repeats along a line."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from spread._analysis.habitat.growth import Habitat, Population, habitat_of, job_of
from spread._analysis.habitat.steps import log_tilted
from spread._analysis.speed_labels import SPEED_LABELS
from spread._analysis.study import Label, Study
from spread._errors import ModelError
from spread._numerics.families import FAMILIES
from spread._status import Status

_LABELS = {
    "speed": SPEED_LABELS["speed"],
    "speed_error": Label((), SPEED_LABELS["speed"].units, "how far coarser grids move the speed"),
    "speed_left": SPEED_LABELS["speed_left"],
    "decay_rate": SPEED_LABELS["decay_rate"],
    "growth_rate": Label((), SPEED_LABELS["growth_rate"].units, "growth rate of a small population on the habitat"),
    "growth_rate_error": Label((), SPEED_LABELS["growth_rate"].units, "how far coarser grids move the growth rate"),
}
_NO_ONE_SPEED = (
    "The habitat varies, so there is no one speed: simulate gives the arrival times. "
    "The growth rate is that of a small population on the whole habitat, and can be used."
)
_WORST_ERROR = 0.05  # of a speed or a growth rate
_STEEPEST = 12  # times the decay rate that a Gaussian kernel on a uniform habitat would give


class _Wave(NamedTuple):
    speed: float
    error: float
    decay_rate: float


_UNKNOWN = _Wave(math.nan, math.nan, math.nan)


def _repeats(habitat: Habitat) -> bool:
    space = habitat.structure.scenario.space
    return space is not None and space.boundary == "periodic" and habitat.structure.axes == 1


def _wave(population: Population, rows: np.ndarray, sign: int) -> _Wave:
    """The least of log λ(s) / s, where λ is the growth on one period with each move z weighted by exp(s·z)."""
    cycle = population.cycle()
    moves = [
        (population.seasons[at], move, weights) for at, _, move, weights in cycle.moves(rows) if weights is not None
    ]
    if not moves:
        return _Wave(0, 0, math.inf)
    pole = min(float(FAMILIES[move.family].pole(*move.parameters(scope))) for scope, move, _ in moves)
    width = max(float(FAMILIES[move.family].deviation(*move.parameters(scope))) for scope, move, _ in moves)
    if pole == 0 or width == 0:
        return _Wave(math.inf, 0, 0) if pole == 0 and len(cycle.seasons) == 1 else _UNKNOWN

    def speed(s: float, coarsening: float = 1.0) -> float:
        own = population.cycle(coarsening)
        return own.log_growth(rows, np.array([sign * s * own.cells.grid.dx])) / s

    most = min(pole, _STEEPEST * max(math.sqrt(2 * cycle.log_growth(rows)), 0.3) / width)
    # A speed in doubt counts as rising with s, which turns the search back.
    found = minimize_scalar(
        lambda s: np.nan_to_num(speed(s), nan=1e100 * s, posinf=1e100 * s),
        bounds=(0, most),
        method="bounded",
        options={"xatol": 1e-6 * most},
    )
    tilted = [log_tilted(weights, np.array([sign * found.x * cycle.cells.grid.dx])) for *_, weights in moves]
    cut_short = any(max(own[[0, -1]]) > logsumexp(own) - 25 for own in tilted)
    if cut_short or found.x > 0.9999 * most or not speed(min(1.001 * found.x, most)) >= found.fun:
        return _UNKNOWN
    return _Wave(found.fun, population.grid_error(found.fun, lambda own: speed(found.x, own)), found.x)


def _periodic_speeds(population: Population) -> dict[str, Any]:
    cycle = population.cycle()
    growing = [rows for rows in cycle.classes() if cycle.log_growth(rows) > 0]
    waves = [[_wave(population, rows, sign) for rows in growing] for sign in (1, -1)]
    # One growing class that feeds another can outrun both, which is not solved here.
    feeds = any(cycle.feeds(*pair) for pair in itertools.permutations(growing, 2))
    right, left = map(max, waves)
    if feeds or np.isnan(waves).any() or right.error > _WORST_ERROR * max(abs(right.speed), abs(left.speed)):
        return {"status": Status.NOT_CONVERGED}
    found = {"speed": right.speed, "speed_error": right.error, "speed_left": left.speed, "decay_rate": right.decay_rate}
    return found | {"status": Status.ACCELERATING if right.speed == math.inf else Status.OK}


def _one_set(habitat: Habitat, values: Mapping[str, Any]) -> dict[str, Any]:
    population, found = Population(habitat, habitat.structure.scope(values, np)), dict.fromkeys(_LABELS, math.nan)
    if not population.is_valid:
        return found | {"status": Status.INVALID}
    growth = population.growth_rate()
    error = population.grid_error(growth, population.growth_rate)
    if not error <= _WORST_ERROR * growth:
        return found | {"status": Status.NOT_CONVERGED}
    found |= {"growth_rate": growth, "growth_rate_error": error}
    if population.has_allee_effect():
        return found | {"status": Status.ALLEE}
    if error > max(abs(growth - 1), 1e-8):
        return found | {"status": Status.NOT_CONVERGED}
    if growth <= 1 + 1e-8:
        return found | {"speed": 0, "speed_error": 0, "speed_left": 0, "status": Status.NO_GROWTH}
    return found | (_periodic_speeds(population) if _repeats(habitat) else {"status": Status.NOT_FOUND})


def habitat_speed(study: Study, sensitivities: bool) -> xr.Dataset:
    if sensitivities:
        raise ModelError("speed: sensitivities are not computed on a habitat that varies; sweep the parameter instead")
    habitat = habitat_of(study)
    shown = [name for name in _LABELS if _repeats(habitat) or name == "speed" or name.startswith("growth")]
    labels = {name: _LABELS[name] for name in shown if habitat.has_grid_error or not name.endswith("_error")}
    result = study.label(study.run(job_of(habitat, _one_set)), labels, {})
    return result.assign_attrs(notes=_NO_ONE_SPEED) if (result["status"] == Status.NOT_FOUND).any() else result

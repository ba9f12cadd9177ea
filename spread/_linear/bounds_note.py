"""Amends a result of `speed`, which is for unbounded space, with a note if the model has bounds.

Between absorbing ends, a diffusing population persists only on a length above π√(D/r) (Kierstead and Slobodkin 1953).
That critical length is estimated from the speeds and the growth rate.
"""

import functools
import math

import numpy as np
import xarray as xr

from spread._errors import ModelError
from spread._status import Status
from spread._study.labels import with_note
from spread._study.shared_errors import first_set
from spread._study.study import Study
from spread._sweep.devices import computing

_SOLVED_BELOW = 4  # critical lengths; within shorter bounds, the growth rate is computed
_WARNED_BELOW = 1.5  # critical lengths; shorter bounds get a warning
_FAT_TAIL_WIDTHS = 30  # kernel widths; within longer bounds, a fat-tailed kernel is assumed to lose few individuals
_SETS_AT_ONCE = 1 << 14  # so that the arithmetic stays in the cache


def _shortest_side(study: Study) -> np.ndarray:
    """For each set, the shortest side of the bounds. It is infinite where a map gives the bounds."""
    space = study.structure.scenario.space
    bounds = space.bounds or () if space else ()
    scope = study.scope_by_set() if any(study.is_swept(*ends) for ends in bounds) else first_set(study)
    sides = (np.ravel(scope(high) - scope(low)) for low, high in bounds)
    return np.broadcast_to(functools.reduce(np.minimum, sides, np.array(np.inf)), study.design.count)


def _critical_length(study: Study, result: xr.Dataset, rows: slice) -> np.ndarray:
    """For each of these sets, the critical length of one diffusing population with the same speeds and growth rate.

    It is infinite if drift washes the population out, and NaN unless the status is OK.
    """
    names = ("speed", "speed_left" if "speed_left" in result else "speed", "growth_rate", "status")
    right, left, growth, status = (result.variables[name].values.ravel()[rows] for name in names)
    rate = growth if study.structure.traits.time == "continuous" else np.log(growth)
    length = np.pi * (right + left) ** 2 / (8 * rate * np.sqrt(right * left))
    return np.where(status != Status.OK.value, np.nan, np.where(right * left < 0, np.inf, length))


def _growth_within(study: Study, result: xr.Dataset, side: float, critical: float) -> float:
    """The growth rate of a single set within its bounds. NaN unless they are short, and so quick to solve."""
    structure = study.structure
    if structure.traits.time == "continuous":
        return result["growth_rate"].item() * (1 - (critical / side) ** 2) if len(structure.stages) == 1 else math.nan
    accelerates = result["status"].item() == Status.ACCELERATING
    if structure.traits.is_random or not (accelerates or side < _SOLVED_BELOW * critical < math.inf):
        return math.nan
    from spread._linear.habitat.growth_rate import Habitat, Population

    with computing("float64"):
        population = Population(Habitat(structure, None), first_set(study))
        try:
            is_quick = sum(population.lengths) <= 100 and (not accelerates or side < _FAT_TAIL_WIDTHS * population.core)
            return population.growth_rate() if is_quick and population.is_valid else math.nan
        except ModelError:  # the declared grid does not fit in memory, which must not stop `speed`
            return math.nan


def _persistence_note(study: Study, result: xr.Dataset) -> str:
    sides, count = _shortest_side(study), 0
    for start in range(0, len(sides), _SETS_AT_ONCE):
        rows = slice(start, start + _SETS_AT_ONCE)
        critical = _critical_length(study, result, rows)
        count += int(np.count_nonzero(sides[rows] < _WARNED_BELOW * study.structure.axes**0.5 * critical))
    if study.design.columns:
        if not count:
            return ""
        return f"In {count:,} set(s), so many are lost over the ends that the population may not persist."
    if critical[0] == np.inf:
        return "The population cannot persist within them: drift carries it out over one end."
    within = _growth_within(study, result, sides[0], critical[0])
    if within < (0 if study.structure.traits.time == "continuous" else 1):
        return f"The population cannot persist within them: its growth rate there is {within:.4g}."
    if math.isnan(within):
        return "So many are lost over the ends that the population may not persist." if count else ""
    return f"Within them the growth rate is {within:.4g}."


def with_bounds_note(study: Study, result: xr.Dataset) -> xr.Dataset:
    """Say that the bounds were ignored, and whether the population can persist within them."""
    structure, space, traits = study.structure, study.structure.scenario.space, study.structure.traits
    if not (structure.rasters or (space and space.bounds)):
        return result
    if traits.time == "discrete" and (traits.habitat == "varied" or not traits.disperses):
        return result
    unbounded = "The speed and growth rate are those of unbounded space: the model's bounds were passed over."
    if space and space.boundary != "absorbing":
        return with_note(result, f"{unbounded} Nobody is lost at these, so the growth rate within them is the same.")
    with np.errstate(all="ignore"):
        persistence = _persistence_note(study, result)
    remedy = (
        "For growth within the bounds, use simulate."
        if traits.time == "continuous" or traits.is_random
        else 'For the growth rate within the bounds, add "+ 0*x" to a rate; threshold finds the critical size.'
    )
    return with_note(result, "\n".join(filter(None, [unbounded, persistence, remedy])))

"""`threshold` of a life cycle that disperses: the parameter value at which a rare population's growth rate is 1."""

import functools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from spread._errors import ModelError
from spread._linear.habitat.growth_rate import Habitat, Population, check_habitat, coarse_cells_caution, habitat_job
from spread._model.model import Model
from spread._status import Status
from spread._study.study import Label, Study
from spread._sweep.options import SweepOptions

_INTERVALS = 12  # of the range; two crossings within one interval are missed
_WORST_ERROR = 0.1  # relative to the threshold
_ROUND_OFF = 1e-8  # tolerance of a growth rate
_ADVICE = {
    Status.NOT_FOUND: "The growth rate of a small population stays on one side of 1 over the whole range.",
    Status.ALLEE: "A small population starts to grow at this threshold; a large one may persist beyond it.",
    Status.NOT_CONVERGED: "The grid is too coarse for the kernel or the habitat, or the growth rate did not settle.",
}


class _NoThreshold(Exception):
    """Ends the search. Its argument is the status that says why."""


def _first_root(excess: Callable[[float], float], interval: tuple[float, float]) -> tuple[float, float]:
    """The first root of `excess`, and the smaller of two estimates of its absolute slope there."""
    values = np.linspace(*interval, _INTERVALS + 1)
    grows = excess(values[0]) > 0
    after = next((k for k, value in enumerate(values) if (excess(value) > 0) != grows), None)
    if after is None:
        raise _NoThreshold(Status.NOT_FOUND)
    low, high = sorted(values[after - 1 : after + 1])
    root = brentq(excess, low, high, xtol=1e-10 * (high - low), rtol=1e-8)
    near = (high - low) / 16
    spans = ((low, high), (max(root - near, low), min(root + near, high)))
    return root, min(abs(excess(b) - excess(a)) / (b - a) for a, b in spans)


def _one_set(name: str, interval: tuple[float, float], habitat: Habitat, values: Mapping[str, Any]) -> dict[str, Any]:
    def population_at(value: float) -> Population:
        return Population(habitat, habitat.structure.scope({**values, name: np.float64(value)}, np))

    @functools.cache
    def growth_at(value: float) -> float:
        population = population_at(value)
        if value in interval and population.has_no_extent:
            return 0
        if not population.is_valid:
            raise _NoThreshold(Status.INVALID)
        if math.isnan(growth := population.growth_rate()):
            raise _NoThreshold(Status.NOT_CONVERGED)
        return growth

    try:
        root, slope = _first_root(lambda value: growth_at(value) - 1 - _ROUND_OFF * habitat.is_bounded, interval)
        population, growth = population_at(root), growth_at(root)
        if not population.is_valid:
            raise _NoThreshold(Status.NOT_FOUND)  # the population persists in any habitat that has an extent
        # Rates that are sampled in cells change by steps, so the growth rate may jump past 1.
        error = (population.grid_error(growth, population.growth_rate) + abs(growth - 1)) / slope
        if habitat.has_grid_error and not error <= _WORST_ERROR * max(abs(root), abs(np.ptp(interval)) / 1000):
            raise _NoThreshold(Status.NOT_CONVERGED)
    except _NoThreshold as stopped:
        return {"threshold": math.nan, "threshold_error": math.nan, "status": stopped.args[0]}
    status = Status.ALLEE if population.has_allee_effect() else Status.OK
    return {"threshold": root, "threshold_error": error, "status": status}


def habitat_threshold(
    model: Model, name: str, interval: tuple[float, float], over: Any, options: SweepOptions
) -> xr.Dataset:
    # The model is checked inside the range, since an end is often a size or a rate of zero.
    inside = interval[0] + (interval[1] - interval[0]) / _INTERVALS
    study = Study("threshold", model.with_parameters(**{name: inside}), over, options, name=name, interval=interval)
    structure, scenario = study.structure, study.structure.scenario
    if name in study.design.columns:
        raise ModelError(f"over: {name} is the parameter that threshold varies, so it cannot be swept as well")
    habitat = check_habitat(study)
    in_space = [scenario.kernels, None if habitat.grid else scenario.space] if habitat.is_bounded else []
    if name not in structure.names_in([scenario.lifecycle, in_space]):
        remedy = "choose a parameter that does" if habitat.is_bounded else "a habitat's size needs [space] bounds"
        raise ModelError(f"threshold: {name} does not change the growth rate; {remedy}")
    arrays = study.run(habitat_job(habitat, partial(_one_set, name, interval)))
    labels = {"threshold": Label((), "", f"the value of {name} at which a small population just replaces itself")}
    if habitat.has_grid_error:
        labels["threshold_error"] = Label((), "", "how far coarser grids move the threshold")
    arrays["kind"] = np.where(np.isnan(arrays["threshold"]), "", "branch point")
    result = study.label(arrays, labels | {"kind": Label((), "", "the empty habitat gains or loses stability")}, {})
    notes = [text for status, text in _ADVICE.items() if (result["status"] == status).any()]
    notes += filter(None, [coarse_cells_caution(study, habitat)])
    return result.assign_attrs(notes="\n".join(notes)) if notes else result

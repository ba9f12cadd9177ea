"""The verb `speed`."""

from typing import Any, Unpack

import xarray as xr

from spread._linear.accelerating import with_accelerating
from spread._linear.bounds_note import with_bounds_note
from spread._linear.residents import with_residents_note
from spread._model.model import Model
from spread._model.traits import Traits
from spread._study.study import Study
from spread._sweep.options import SweepOptions


def speed(
    model: Model, *, over: Any = None, sensitivities: bool = False, **options: Unpack[SweepOptions]
) -> xr.Dataset:
    """The invasion speed and growth rate of a rare population, without simulating.

    With `sensitivities`, also their derivatives by parameter and by matrix entry.
    The speed is that into empty, unbounded space: the attribute `notes` says so if there is a resident or a bound.
    """
    study = Study("speed", model, over, options, sensitivities=bool(sensitivities))
    result = with_accelerating(study, _solved(study, sensitivities))
    return with_bounds_note(study, with_residents_note(study, result))


def _solved(study: Study, sensitivities: bool) -> xr.Dataset:
    match study.structure.traits:
        case Traits(time="continuous"):
            from spread._linear.diffusion.speed import diffusion_speed as solver
        case Traits(habitat="varied"):
            from spread._linear.habitat.speed import habitat_speed as solver
        case Traits(environment="cycle" | "random"):
            from spread._linear.varying.speed import environment_speed as solver
        case _:
            from spread._linear.constant.speed import lifecycle_speed as solver
    return solver(study, sensitivities)

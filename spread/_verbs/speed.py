"""The verb `speed`."""

from typing import Any, Unpack

import xarray as xr

from spread._dynamics.discrete.rates import has_varied_habitat
from spread._linear.accelerating import with_accelerating
from spread._linear.bounds_note import with_bounds_note
from spread._linear.residents import with_residents_note
from spread._model.model import Model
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
    structure = study.structure
    if structure.scenario.growth:
        from spread._linear.diffusion.speed import diffusion_speed

        return diffusion_speed(study, sensitivities)
    if has_varied_habitat(structure):
        from spread._linear.habitat.speed import habitat_speed

        return habitat_speed(study, sensitivities)
    if structure.scenario.environment:
        from spread._linear.varying.speed import environment_speed

        return environment_speed(study, sensitivities)
    from spread._linear.constant.speed import lifecycle_speed

    return lifecycle_speed(study, sensitivities)

"""What a figure can learn from the scenario that a result holds."""

import json

import numpy as np
import xarray as xr

from spread._analysis.speed import speed
from spread._errors import ModelError
from spread._layout import swept_names
from spread._model.formula import CALLABLE_MARK
from spread._model.model import Model
from spread._status import Status


def model_of(result: xr.Dataset) -> Model | None:
    """The model of one set, with its swept values, unless it had Python callables."""
    if CALLABLE_MARK in result.attrs.get("scenario", CALLABLE_MARK):
        return None
    model = Model(**json.loads(result.attrs["scenario"]))
    declared = model._structure.scenario.parameters
    swept = {k if k in declared else k.removesuffix("_parameter"): result[k].item() for k in swept_names(result)}
    return model.with_parameters(**swept)


def linear_speed(result: xr.Dataset) -> float | None:
    """c* of one simulated set, if its model has one."""
    try:
        found = None if (model := model_of(result)) is None else speed(model)
    except ModelError:
        return None
    has_one = found is not None and "speed" in found and found["status"] == Status.OK and np.isfinite(found["speed"])
    return found["speed"].item() if found is not None and has_one else None

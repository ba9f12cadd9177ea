"""What a figure can learn from the scenario that a result holds."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from spread._dynamics.discrete.step import advance
from spread._errors import ModelError
from spread._model.formula import CALLABLE_MARK
from spread._model.model import Model
from spread._status import Status
from spread._study.result_shape import swept_names
from spread._sweep.devices import computing
from spread._verbs.speed import speed


def rebuild_model(result: xr.Dataset) -> Model | None:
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
        found = None if (model := rebuild_model(result)) is None else speed(model)
    except ModelError:
        return None
    has_one = found is not None and "speed" in found and found["status"] == Status.OK and np.isfinite(found["speed"])
    return found["speed"].item() if found is not None and has_one else None


def return_map(model: Model, densities: np.ndarray) -> np.ndarray | None:
    """n(t + 1) for each of `densities` as n(t), or None if the map changes from one step to the next."""
    structure = model._structure
    if structure.scenario.environment or structure.traits.uses_time:
        return None

    def following(density: Array) -> Array:
        return advance(structure, structure.scope(structure.values, jnp), (density,))[0]

    with computing():
        return np.asarray(jax.jit(following)(densities))

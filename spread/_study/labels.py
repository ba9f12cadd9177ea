"""The variables that `speed` can return, whatever the kind of model."""

from typing import Any

import numpy as np
import xarray as xr

from spread._model.structure import Structure
from spread._study.study import Label

_SPEED = "{distance}/{time}"
_ENTRY = ("to", "from")

SPEED_LABELS = {
    "speed": Label((), _SPEED, "invasion speed to the right"),
    "speed_left": Label((), _SPEED, "invasion speed to the left"),
    "decay_rate": Label((), "1/{distance}", "steepness s* of the front's leading edge"),
    "growth_rate": Label((), "per {time}", "growth rate at low density"),
    "stable_structure": Label(("stage",), "", "share of each stage in a small, growing population"),
    "front_structure": Label(("stage",), "", "share of each stage in the leading edge"),
    "reproductive_value": Label(("stage",), "", "reproductive value, with a mean of 1 in the stable structure"),
    "sensitivity": Label(("parameter",), "", "d speed / d parameter"),
    "elasticity": Label(("parameter",), "", "d log speed / d log parameter"),
    "matrix_sensitivity": Label(_ENTRY, "", "d speed / d entry"),
    "matrix_elasticity": Label(_ENTRY, "", "d log speed / d log entry"),
    "growth_sensitivity": Label(("parameter",), "", "d growth rate / d parameter"),
    "growth_elasticity": Label(("parameter",), "", "d log growth rate / d log parameter"),
    "growth_matrix_sensitivity": Label(_ENTRY, "", "d growth rate / d entry"),
    "growth_matrix_elasticity": Label(_ENTRY, "", "d log growth rate / d log entry"),
}


def parameter_coords(structure: Structure) -> dict[str, Any]:
    names = structure.scalar_parameters
    derived = np.array([name in structure.derived for name in names], dtype=bool)
    return {"parameter": np.array(names, dtype=str), "derived": ("parameter", derived)}


def with_note(result: xr.Dataset, note: str) -> xr.Dataset:
    return result.assign_attrs(notes=f"{result.attrs.get('notes', '')}\n{note}".strip())

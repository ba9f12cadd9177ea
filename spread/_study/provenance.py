"""Labelling the result of a fit, which is one answer from data and not a sweep."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spread._errors import ModelError
from spread._files import RESULT_FORMAT
from spread._model.scenario import plain
from spread._status import Status
from spread._version import __version__


def variable(dims: Any, values: Any, description: str, units: str = "", *, detail: bool = False) -> xr.Variable:
    """A `detail` is saved and drawn, but not printed."""
    return xr.Variable(dims, values, {"long_name": description, "units": units} | ({"detail": 1} if detail else {}))


def status_variable(status: Status) -> xr.Variable:
    labelled = variable((), np.int8(status), "whether the fit can be used; see spread.Status", detail=not status)
    labelled.attrs["flag_values"] = np.array(list(Status), dtype=np.int8)
    labelled.attrs["flag_meanings"] = " ".join(each.name for each in Status)
    return labelled


def attributes(verb: str, title: str, notes: list[str], arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "title": title,
        "verb": verb,
        "arguments": json.dumps(plain(arguments), default=str),
        "format": RESULT_FORMAT,
        "version": __version__,
        "precision": "float64",
        "device": "cpu",
        "notes": "\n".join(notes),
    }


def require_level(level: float) -> None:
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise ModelError(f"level: expected a share between 0 and 1, such as 0.95; not {level!r}")

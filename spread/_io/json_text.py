"""Results as strict JSON."""

import json
from typing import Any

import numpy as np
import xarray as xr

from spread._status import Status


def status_words(codes: Any) -> np.ndarray:
    return np.array([status.name for status in Status], dtype=object)[np.asarray(codes)]


def _plain(values: np.ndarray) -> Any:
    if values.dtype.kind == "c":
        return _plain(np.stack([values.real, values.imag], axis=-1))
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    if values.dtype.kind != "f":
        return values.tolist()
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    cells[values == np.inf], cells[values == -np.inf] = "Infinity", "-Infinity"
    return cells.tolist()


def as_json(result: xr.Dataset) -> str:
    """One key a variable or coordinate. NaN is null, infinity is "Infinity", and statuses are words."""
    document: dict[str, Any] = {
        str(name): _plain(np.asarray(status_words(variable.values) if name == "status" else variable.values))
        for name, variable in result.variables.items()
    }
    attributes = {name: _plain(np.asarray(value)) for name, value in result.attrs.items()}
    attributes |= {name: json.loads(attributes[name]) for name in ("scenario", "arguments") if name in attributes}
    document["_meta"] = attributes | {
        "dims": {name: list(variable.dims) for name, variable in result.variables.items()},
        "units": {name: v.attrs["units"] for name, v in result.variables.items() if v.attrs.get("units")},
    }
    return json.dumps(document, allow_nan=False)

"""Results as strict JSON, and back."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spread._status import Status

_NESTED_ATTRIBUTES = ("scenario", "arguments")  # JSON text in a result, and objects here
_LAYOUT_KEYS = ("dims", "units", "sizes", "coords", "dtypes", "variable_attrs")
_CELLS_AT_ONCE = 100_000


def status_words(codes: Any) -> np.ndarray:
    return np.array([status.name for status in Status], dtype=object)[np.asarray(codes)]


def _plain(values: np.ndarray) -> Any:
    if values.dtype.kind == "c":
        return _plain(np.stack([values.real, values.imag], axis=-1))
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    if values.dtype.kind == "m":
        return values.astype(np.int64).tolist()
    if values.dtype.kind != "f":
        return values.tolist()
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    cells[values == np.inf], cells[values == -np.inf] = "Infinity", "-Infinity"
    return cells.tolist()


def _plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): _plain(np.asarray(value)) for name, value in attributes.items()}


def _array_pieces(values: np.ndarray, is_status: bool) -> Iterator[str]:
    if values.size <= _CELLS_AT_ONCE:
        yield json.dumps(_plain(np.asarray(status_words(values)) if is_status else values), allow_nan=False)
        return
    rows = _CELLS_AT_ONCE // (values.size // len(values))
    for start in range(0, len(values), max(rows, 1)):
        yield ", " if start else "["
        if rows:
            yield next(_array_pieces(values[start : start + rows], is_status))[1:-1]
        else:
            yield from _array_pieces(values[start], is_status)
    yield "]"


def json_pieces(result: xr.Dataset) -> Iterator[str]:
    """One key per variable or coordinate. NaN is null, infinity is "Infinity", and statuses are words.

    The text comes in pieces, since that of a large sweep would take many times the memory of its numbers.
    """
    yield "{"
    for name, variable in result.variables.items():
        yield f"{json.dumps(str(name))}: "
        yield from _array_pieces(variable.values, name == "status")
        yield ", "
    yield f'"_meta": {json.dumps(_meta(result), allow_nan=False)}}}\n'


def _meta(result: xr.Dataset) -> dict[str, Any]:
    meta, variables = _plain_attributes(result.attrs), result.variables
    for name in _NESTED_ATTRIBUTES:
        if name in meta:  # a map's missing cells are NaN
            meta[name] = json.loads(meta[name], parse_constant=lambda word: None if word == "NaN" else word)
    return meta | {
        "dims": {name: list(variable.dims) for name, variable in variables.items()},
        "units": {name: v.attrs["units"] for name, v in variables.items() if v.attrs.get("units")},
        "sizes": dict(result.sizes),
        "coords": list(result.coords),
        "dtypes": {name: "str" if v.dtype.kind in "UO" else v.dtype.name for name, v in variables.items()},
        "variable_attrs": {name: _plain_attributes(variable.attrs) for name, variable in variables.items()},
    }


def from_json(document: Mapping[str, Any]) -> xr.Dataset:
    """The result that `json_pieces` wrote."""
    meta, variables = document["_meta"], {}
    for name, dims in meta["dims"].items():
        shape = [meta["sizes"][dim] for dim in dims]
        values = _array(document[name], np.dtype(meta["dtypes"][name]), name == "status")
        variables[name] = (dims, values.reshape(shape), meta["variable_attrs"][name])
    attributes = {name: value for name, value in meta.items() if name not in _LAYOUT_KEYS}
    for name in _NESTED_ATTRIBUTES:
        if name in attributes:
            attributes[name] = json.dumps(_with_nan(attributes[name]), ensure_ascii=False)
    return xr.Dataset(variables, attrs=attributes).set_coords(meta["coords"])


def _array(cells: Any, dtype: np.dtype, is_status: bool) -> np.ndarray:
    if is_status:
        return np.array([Status[word] for word in np.ravel(cells)], dtype)
    if dtype.kind == "c":
        return np.array(cells, np.finfo(dtype).dtype).view(dtype)
    return np.array(cells, dtype)


def _with_nan(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _with_nan(value) for key, value in node.items()}
    return [np.nan if item is None else _with_nan(item) for item in node] if isinstance(node, list) else node

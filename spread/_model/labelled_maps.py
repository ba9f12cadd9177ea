"""Reading a DataArray as a map: its missing data, scaling and coordinate system, by the CF conventions."""

from typing import Any

import numpy as np

from spread._errors import ModelError, notices
from spread._model.coordinate_systems import (
    LOCAL,
    REPROJECT,
    Frame,
    checked_frame,
    is_same_length,
    metres_in,
    require_same_unit,
    sign_of_degrees,
    spellings,
    unit_of,
)

_NAME = "the DataArray"
_NO_DATA = ("_FillValue", "missing_value", "nodata", "nodatavals")
_ANGLES = ("lon", "lat", "longitude", "latitude", "grid_longitude", "grid_latitude")


def is_marked(cells: np.ndarray, mark: float) -> np.ndarray:
    """Where cells hold the no-data value. The match has a tolerance, as files often round a value such as −3.4e38."""
    if cells.dtype.kind != "f":
        return np.asarray(cells) == mark
    return np.isclose(np.asarray(cells, float), float(mark), rtol=1e-3 if abs(mark) > 1e15 else 1e-7, atol=0)


def decoded_cells(array: Any) -> np.ndarray:
    """The cells with no-data values as NaN, and with any scaling applied that xarray has not already applied."""
    stored, attributes = array.values, array.attrs
    if stored.dtype.kind not in "iuf":
        return stored
    missing = np.isnan(stored)
    for mark in (mark for key in _NO_DATA for mark in np.ravel(attributes.get(key, ())) if mark is not None):
        missing |= is_marked(stored, float(mark))
    if stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        stored = stored.astype(f"u{stored.dtype.itemsize}")
    cells = np.where(missing, np.nan, stored.astype(float))
    scale, offset = (np.ravel(attributes.get(key, unset))[0] for key, unset in (("scale_factor", 1), ("add_offset", 0)))
    if (scale, offset) == (1, 0):
        return cells
    # Arithmetic in xarray keeps attributes, so the user may already have scaled the values.
    if (cells[~missing] % 1).any():
        raise ModelError(
            f"{_NAME} has a scale_factor or add_offset, but its values are not whole, and may be scaled already; "
            "apply them if need be, and delete them from attrs"
        )
    notices.warning(f"{_NAME}: its scale_factor of {scale:g} and add_offset of {offset:g} were applied")
    return cells * float(scale) + float(offset)


def refuse_angles(array: Any) -> None:
    labels = [_grid_mapping(array).get("grid_mapping_name", "").rpartition("_")[2]]
    for dim in array.dims:
        labels += [dim, *(array[dim].attrs.get(key, "") for key in ("units", "standard_name", "long_name"))]
    words = [str(label).lower() for label in labels]
    if any(word in _ANGLES or word.removeprefix("decimal")[:4].strip(" _").startswith(("deg", "°")) for word in words):
        raise ModelError(f"{_NAME}: its coordinates are degrees; {REPROJECT}")


def checked_labels(array: Any, frame: Frame, distance: Any) -> Frame:
    """`frame` with the array's coordinate system, unless it has one. `distance` is the scenario's unit."""
    crs = frame.get("crs") or _crs_of(array)
    if crs == LOCAL:
        return checked_frame(frame | {"crs": crs}, array.shape, distance, _NAME)
    units = {str(array[dim].attrs["units"]) for dim in array.dims if array[dim].attrs.get("units")}
    lengths = {unit: metres for unit in units if (metres := metres_in(unit))}
    if len(set(lengths.values())) > 1:
        raise ModelError(f"{_NAME}: its coordinates are in {' and '.join(sorted(lengths))}; give both in one unit")
    for unit, metres in lengths.items():
        require_same_unit(unit, metres, distance, _NAME)
        own = unit_of(spellings(crs, _NAME)[1]) if crs else None
        # With coordinates in km on a system in metres, keeping the crs would misplace the results.
        if own and not is_same_length(own[1], metres):
            return {key: value for key, value in frame.items() if key != "crs"}
    if crs:
        return checked_frame(frame | {"crs": crs}, array.shape, distance, _NAME)
    if not units and (sign := sign_of_degrees(frame, array.shape)):
        notices.warning(f'{_NAME}: {sign}, but were taken as distances. If they are, give x the attribute "units"')
    return frame


def _grid_mapping(array: Any) -> dict[str, Any]:
    names = (array.attrs.get("grid_mapping"), array.encoding.get("grid_mapping"), "spatial_ref", "crs")
    return next((array.coords[name].attrs for name in names if name in array.coords), {})


def _crs_of(array: Any) -> str | None:
    attributes = array.attrs | _grid_mapping(array)
    crs = next((attributes[key] for key in ("crs_wkt", "spatial_ref", "crs", "epsg_code") if attributes.get(key)), None)
    return None if crs is None else f"EPSG:{crs}" if str(crs).isdigit() else str(crs)

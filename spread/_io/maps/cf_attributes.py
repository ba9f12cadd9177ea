"""The CF attributes by which GDAL, and so R's terra and QGIS, place a map in a NetCDF file."""

import json
from typing import Any

import numpy as np
import xarray as xr

from spread._errors import ModelError
from spread._model.coordinate_systems import LOCAL, spellings

_CHANGES = "georeferencing_added"  # what `without_georeferencing` must undo, as JSON


def with_georeferencing(result: xr.Dataset) -> xr.Dataset:
    maps = [str(name) for name, variable in result.data_vars.items() if {"x", "y"} <= set(variable.dims)]
    if not maps:
        return result
    result, mapping = result.copy(), None
    wanted = {axis: _axis_attributes(result[axis]) for axis in "xy" if axis in result.coords}
    if attributes := _grid_mapping(result.attrs.get("crs")):
        mapping = "crs"
        while mapping in result.variables or mapping in result.dims:
            mapping += "_"
        result[mapping] = ((), np.int32(0), attributes)
        wanted |= {name: {"grid_mapping": mapping} for name in maps}
    orders = {name: result[name].dims for name in maps if result[name].dims[-2:] != ("y", "x")}
    for name in orders:  # GDAL takes the last two dimensions for the rows and columns
        result[name] = result.variables[name].transpose(..., "y", "x")
    added = {name: [key for key in keys if key not in result[name].attrs] for name, keys in wanted.items()}
    for name, keys in wanted.items():
        result.variables[name].attrs = keys | result[name].attrs
    return result.assign_attrs({_CHANGES: json.dumps({"mapping": mapping, "attributes": added, "orders": orders})})


def without_georeferencing(stored: xr.Dataset) -> xr.Dataset:
    if _CHANGES not in stored.attrs:
        return stored
    changes = json.loads(stored.attrs.pop(_CHANGES))
    # Another program may have saved a part of the file.
    for name in changes["attributes"].keys() & stored.variables.keys():
        for key in changes["attributes"][name]:
            stored.variables[name].attrs.pop(key, None)
    for name in changes["orders"].keys() & stored.variables.keys():
        stored[name] = stored.variables[name].transpose(*changes["orders"][name], ..., missing_dims="ignore")
    return stored.drop_vars(changes["mapping"] or [], errors="ignore")


def _axis_attributes(along: xr.DataArray) -> dict[str, str]:
    attributes = {"standard_name": f"projection_{along.name}_coordinate", "axis": str(along.name).upper()}
    # GDAL takes an axis X that is not in metres for a longitude, and would move this one west by 360.
    if along.name == "x" and along.attrs.get("units") != "m" and ((along > 180) & (along <= 540)).all():
        del attributes["axis"]
    return attributes


def _grid_mapping(crs: Any) -> dict[str, str]:
    if not crs or crs == LOCAL:
        return {}
    try:
        name, wkt = spellings(str(crs), "crs")
    except ModelError:  # saving without a coordinate system is better than losing the result
        return {}
    # Without rasterio an EPSG code cannot be expanded to WKT, so GDAL is left to look it up.
    return {"crs_wkt": wkt, "spatial_ref": wkt} if "[" in wkt else {"srid": name}

"""Results as NetCDF-4, in a form that R, Julia and GIS programs read too."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

_COMPLEX = "real_imaginary"  # NetCDF has no complex numbers, so they get this last dimension


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    storable = result.drop_encoding()
    for name, variable in result.variables.items():
        if variable.dtype.kind == "c":
            pairs = variable.values[..., None].view(variable.values.real.dtype)
            storable[name] = ((*variable.dims, _COMPLEX), pairs, variable.attrs)
    for holder in (storable, *storable.variables.values()):
        holder.attrs = _storable(holder.attrs)
    storable.to_netcdf(path, engine="h5netcdf")


def _storable(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    def storable(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        return json.dumps(value) if isinstance(value, Mapping) else value

    return {name: storable(value) for name, value in attributes.items() if value is not None}


def read_netcdf(path: Path) -> xr.Dataset:
    # A time in "days" is a number like any other.
    result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False).drop_encoding()
    for name, variable in dict(result.variables).items():
        if _COMPLEX in variable.dims:
            numbers = variable.values.view(np.result_type(variable.dtype, np.complex64))[..., 0]
            result[name] = (variable.dims[:-1], numbers, variable.attrs)
    return result

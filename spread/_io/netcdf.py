"""Results as NetCDF-4, in a form that R, Julia and GIS programs read too."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

_COMPLEX = "real_imaginary"  # NetCDF has no complex numbers, so they get this last dimension


class _PatientFile(io.FileIO):
    """Keeps quiet about a full disk until HDF5 is done. Told of one, it cannot close the file, and later crashes."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return size or 0


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    storable = result.drop_encoding()
    for name, variable in result.variables.items():
        if variable.dtype.kind == "c":
            pairs = variable.values[..., None].view(variable.values.real.dtype)
            storable[name] = ((*variable.dims, _COMPLEX), pairs, variable.attrs)
    storable.attrs = _storable(storable.attrs)
    for variable in storable.variables.values():
        variable.attrs = _storable(variable.attrs)
    with _PatientFile(path, "w+") as file:
        try:
            storable.to_netcdf(file, engine="h5netcdf")
        finally:
            if file.failure:
                raise file.failure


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

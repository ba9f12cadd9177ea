"""Results as NetCDF-4, in a form that R, Julia and GIS programs read too."""

import json
import os
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from spread._io.maps.cf_attributes import with_georeferencing, without_georeferencing

_COMPLEX = "real_imaginary"  # NetCDF has no complex numbers, so they get this last dimension
_ONE_THREAD = threading.Lock()  # the C library is not thread-safe


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    result = with_georeferencing(result)
    storable = result.drop_encoding()
    for name, variable in result.variables.items():
        if variable.dtype.kind == "c":
            pairs = variable.values[..., None].view(variable.values.real.dtype)
            storable[name] = ((*variable.dims, _COMPLEX), pairs, variable.attrs)
    storable.attrs = _storable(storable.attrs)
    for variable in storable.variables.values():
        variable.attrs = _storable(variable.attrs)
    _require_room(path, storable.nbytes)
    with _ONE_THREAD:
        try:
            _write(storable, path)
        except RuntimeError as error:
            raise OSError(f"{error}; the disk may be full") from None


def _require_room(path: Path, size: int) -> None:
    """Detect a full disk here, where the cause is known. HDF5 names none, and cannot close the file after it."""
    size += 2**16  # for names and attributes
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            with suppress(OSError):  # some file systems cannot, and writing gives the true reason
                os.posix_fallocate(file.fileno(), 0, size)
                return
        for start in range(0, size, 2**20):
            file.write(bytes(min(2**20, size - start)))


def _write(storable: xr.Dataset, path: Path) -> None:
    import netCDF4

    try:
        file, in_memory = _open_by_name(path, "w"), False
    except (OSError, UnicodeError):
        file, in_memory = netCDF4.Dataset("result", "w", memory=storable.nbytes), True
    try:
        storable.dump_to_store(xr.backends.NetCDF4DataStore(file))
    finally:
        image = file.close()
    if in_memory:
        path.write_bytes(image)


def _open_by_name(path: Path, mode: Literal["r", "w"]) -> Any:
    """Fails on some names that Python can open, such as non-ASCII ones on Windows. Those files go through memory."""
    import netCDF4

    if "\\" in path.absolute().as_posix():
        raise OSError("the C library would take this backslash for a separator")
    return netCDF4.Dataset(path.absolute(), mode)


def _storable(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    def storable(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        return json.dumps(value) if isinstance(value, Mapping) else value

    return {name: storable(value) for name, value in attributes.items() if value is not None}


def read_netcdf(path: Path) -> xr.Dataset:
    import netCDF4

    with _ONE_THREAD:
        try:
            file = _open_by_name(path, "r")
        except (OSError, UnicodeError):
            file = netCDF4.Dataset("result", memory=path.read_bytes())
        # A variable with the units "days" must stay a number, and not become a timedelta.
        result = xr.load_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False).drop_encoding()
    for name, variable in dict(result.variables).items():
        if _COMPLEX in variable.dims:
            numbers = variable.values.view(np.result_type(variable.dtype, np.complex64))[..., 0]
            result[name] = (variable.dims[:-1], numbers, variable.attrs)
    return without_georeferencing(result)

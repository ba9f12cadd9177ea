"""Saving and opening results."""

from os import PathLike

import xarray as xr

from spread._io.destinations import RESULT_SUFFIXES, check_destination, replacing


def save(result: xr.Dataset, path: str | PathLike[str]) -> None:
    with replacing(check_destination(path, RESULT_SUFFIXES)) as draft:
        result.to_netcdf(draft, engine="h5netcdf")


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    return xr.load_dataset(path, engine="h5netcdf")

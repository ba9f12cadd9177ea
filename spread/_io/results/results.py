"""Saving and opening results."""

import json
import os
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from spread._errors import ModelError
from spread._files import RESULT_FORMAT, replacing
from spread._io.destinations import MAP_SUFFIXES, RESULT_SUFFIXES, check_destination
from spread._io.inputs import note_saved
from spread._io.maps.sidecars import remove_sidecars
from spread._io.results.csv_text import write_csv
from spread._io.results.json_text import from_json, json_pieces
from spread._io.results.netcdf import read_netcdf, write_netcdf
from spread._version import __version__


def save(result: xr.Dataset, path: str | PathLike[str]) -> None:
    """Write a result. A file of that name is replaced only once the new one is complete.

    .nc and .json hold all of it, and `open_result` reads them back. .csv holds its main table, and .tif its map.
    A file that a model was read from, such as its matrix, is not replaced.
    """
    if not isinstance(result, xr.Dataset):
        raise ModelError(f"save takes the result of a verb and then a path, not {type(result).__name__}")
    destination = check_destination(path, RESULT_SUFFIXES)
    suffix = destination.suffix.lower()
    result = result.assign_attrs({"format": RESULT_FORMAT, "version": __version__} | result.attrs)
    replaced = destination.exists()
    with replacing(destination) as draft:
        if suffix in MAP_SUFFIXES:
            from spread._io.maps.geotiff import write_geotiff

            write_geotiff(result, draft)
        elif suffix == ".json":
            with draft.open("w", encoding="utf-8") as file:
                file.writelines(json_pieces(result))
        else:
            (write_csv if suffix == ".csv" else write_netcdf)(result, draft)
    note_saved(destination)
    if suffix in (".nc", *MAP_SUFFIXES):
        remove_sidecars(destination, replaced)


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    """A result that was saved as .nc or .json. It is read whole, and the file is closed."""
    path = Path(os.path.expanduser(path))
    if path.suffix.lower() not in (".nc", ".json"):
        raise ModelError(f"{path}: only .nc and .json hold a whole result; spread.read_table opens a .csv")
    if not path.is_file():
        raise ModelError(f"{path}: no such file")
    try:
        if path.suffix.lower() == ".nc":
            result = read_netcdf(path)
            _require_known_format(path, result.attrs["format"])
            return result
        document = json.loads(path.read_bytes())
        _require_known_format(path, document["_meta"]["format"])
        return from_json(document)
    except ModelError:
        raise
    except PermissionError as error:
        raise ModelError(f"{path}: cannot be read (Permission denied)") from error
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ModelError(f"{path}: damaged, or not a result that spread saved") from error


def _require_known_format(path: Path, number: Any) -> None:
    if int(number) != RESULT_FORMAT:
        raise ModelError(f"{path}: has format {number}, and this version reads {RESULT_FORMAT}; upgrade spread")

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
    """Write a result to a file, in the format that the file's suffix names.

    An existing file is replaced only once the new one is complete. A file that a model was read from, such as its
    matrix, is never replaced.

    Parameters
    ----------
    result : xarray.Dataset
        The result of a verb such as `speed` or `simulate`.
    path : str or path
        The file to write. A .nc (NetCDF) or .json file holds the whole result, and `open_result` reads it back.
        A .csv file holds the result's main table, and a .tif (GeoTIFF) file holds its maps.

    Returns
    -------
    None

    Raises
    ------
    ModelError
        If the suffix is unknown, the format cannot hold this result, or the file cannot be written.

    Examples
    --------
    >>> import spread
    >>> import pathlib, tempfile
    >>> result = spread.speed(spread.load("triatomine"), over={"diapause": [0.2, 0.4]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "speeds.csv")
    ...     spread.save(result, path)
    ...     table = spread.read_table(path)
    >>> table["speed"].round(2).tolist()[1]
    19.74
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
    """Read a result that `save` wrote. It is read into memory, and the file is closed.

    Parameters
    ----------
    path : str or path
        A .nc or .json file. For a .csv file, use `read_table`.

    Returns
    -------
    xarray.Dataset
        The result, with its variables, units and attributes. `plot` draws it, and `load` recovers its model.

    Raises
    ------
    ModelError
        If the file is missing or damaged, is not a saved result, or has a newer format than this version reads.

    Examples
    --------
    >>> import spread
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "speed.json")
    ...     spread.save(spread.speed(spread.load("triatomine")), path)
    ...     result = spread.open_result(path)
    >>> round(float(result.speed), 2)
    19.74
    """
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

"""The map files that a scenario names, for parameters and for the initial state."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from spread._errors import ModelError
from spread._io.scenarios.file_keys import FileKeys, placed
from spread._model.coordinate_systems import Frame, checked_frame
from spread._model.labelled_maps import is_marked
from spread._model.scenario import SECTIONS_WITH_MAPS
from spread._model.section import Whole
from spread._model.sections.raster import MOST_CELLS, packed, placement

_GEOTIFF, _ESRI_ASCII = (".tif", ".tiff", ".gtiff"), (".asc", ".grd", ".txt")


class _MapKeys(FileKeys):
    """The keys that override a map file's own metadata."""

    nodata: float | None = None
    crs: str | None = None
    origin: Any = None
    cell: float | None = Field(None, gt=0)
    band: Whole | None = None
    column: str | None = None


def with_raster_files(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    units = scenario.get("units")
    distance = units.get("distance") if isinstance(units, dict) else None

    def read(given: Any, place: str) -> Any:
        if not (isinstance(given, dict) and "file" in given):
            return given
        with placed(place):
            keys = _MapKeys.of(given)
            path = keys.path(folder)
            cells, frame = _read_map(path, keys)
            if "patches" in scenario and cells.ndim == 1:
                return cells.tolist()
            if keys.nodata is not None and path.suffix.lower() not in _GEOTIFF:  # whose reader masks before it scales
                cells = np.ma.masked_where(is_marked(cells, keys.nodata), cells)
            stated = keys.model_dump(include={"origin", "cell", "crs"}, exclude_none=True)
            return {"values": packed(cells), **checked_frame(frame | stated, cells.shape, distance, path.name)}

    return scenario | {
        name: {key: read(given, f"{name}.{key}") for key, given in scenario[name].items()}
        for name in SECTIONS_WITH_MAPS
        if isinstance(scenario.get(name), dict)
    }


def _read_map(path: Path, keys: _MapKeys) -> tuple[np.ndarray, Frame]:
    """The cells, north first, and where they lie."""
    if not path.is_file():
        raise ModelError(f"{path}: no such file")
    suffix = path.suffix.lower()
    if suffix in _GEOTIFF:
        from spread._io.maps.geotiff import read_geotiff

        return read_geotiff(path, keys.band, keys.nodata)
    if keys.band is not None:
        raise ModelError(f"{path.name}: only a GeoTIFF has bands")
    if suffix == ".npy":
        return _read_array(path), {}
    if suffix in _ESRI_ASCII:
        from spread._io.maps.esri_ascii import read_esri_ascii

        if found := read_esri_ascii(path, keys.encoding, keys.decimal, required=suffix != ".txt"):
            return found
    return _read_column(path, keys)


def _read_array(path: Path) -> np.ndarray:
    try:
        cells = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, EOFError):
        raise ModelError(f"{path.name}: not an array of numbers as numpy.save writes it") from None
    if cells.dtype.kind not in "biuf" or cells.size > MOST_CELLS:
        raise ModelError(
            f"{path.name}: expected up to {MOST_CELLS:,} real numbers, not {cells.size:,} of {cells.dtype}"
        )
    return np.array(cells).squeeze()


def _read_column(path: Path, keys: _MapKeys) -> tuple[np.ndarray, Frame]:
    """A line, from west to east or beside a column x."""
    from spread._io.tables.tables import read_table

    wanted = [keys.column] if keys.column else []
    table = read_table(path, [*wanted, "x", "y"] if wanted else (), **keys.options)
    position = next((name for name in table if name.lower() == "x"), None)
    others = [name for name in table if name != position]
    if any(name.lower() == "y" and name not in wanted for name in others) and len(others) > 1:
        raise ModelError(f"{path.name}: a table gives a line; save a map of the plane as GeoTIFF, ESRI ASCII or .npy")
    if not (set(wanted) <= set(others) if wanted else len(others) == 1):
        raise ModelError(
            f"{path.name}: its columns are {', '.join(table):.200}; name one with column, "
            "or save a map of the plane as GeoTIFF, ESRI ASCII or .npy"
        )
    name = (wanted or others)[0]
    if any(table[own].dtype.kind != "f" for own in (name, position or name)):
        raise ModelError(f"{path.name}: the column {name!r}, and x if there is one, must hold numbers")
    if position is None:
        _refuse_blank_rows(path, keys)
        return table[name].to_numpy(), {}
    table = table.sort_values(position)
    return table[name].to_numpy(), placement([table[position].to_numpy()])


def _refuse_blank_rows(path: Path, keys: _MapKeys) -> None:
    """A blank row may stand for a missing value, and skipping it would then shift every later cell."""
    from spread._io.tables.cells import read_content, split_into_cells
    from spread._io.tables.table_layout import find_table

    options: Any = keys.model_dump(include={"separator", "decimal", "encoding"})
    grid = split_into_cells(read_content(path, options), path.name, keys.sheet, keys.range, options)
    rows = find_table(grid, []).rows
    header = np.flatnonzero(grid.kinds[: rows[0]].any(axis=1))[-1:]
    filled, mend = np.concatenate([header, rows]), "delete it, write NA for no data, or add a column x"
    if len(set(gaps := np.diff(filled))) > 1:
        raise ModelError(f"{path.name}, row {filled[np.argmax(gaps)] + grid.origin[0] + 2}: a blank row; {mend}")
    for row in (row for row in filled[:2] if header.size and "-" in grid.cells[row]):
        raise ModelError(f"{path.name}, row {row + grid.origin[0] + 1}: '-' may be a unit or a missing value; {mend}")

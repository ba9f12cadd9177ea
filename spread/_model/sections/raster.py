"""A map: one value per cell of the grid.

A scenario holds its rows as a map is printed, north first, and packed into text so that a million cells copy,
hash and save quickly. `Raster.values` has y ascending, like the grid.
"""

import base64
import functools
import hashlib
import math
import zlib
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from spread._errors import ModelError
from spread._model.coordinate_systems import checked_frame
from spread._model.labelled_maps import checked_labels, decoded_cells, refuse_angles
from spread._model.section import Section

MOST_CELLS = 100_000_000
SAME_PLACE = 1e-3  # tolerance on coordinates, as a fraction of a cell, since files round them
_STORED_TYPES = ("|u1", "<f4", "<f8")


def packed(values: Any) -> dict[str, Any]:
    """An array of cells as JSON can hold it, in the smallest type that loses nothing. Masked cells become NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        cells: np.ndarray = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ModelError("a map's values are numbers, in rows of equal length") from None
    with np.errstate(all="ignore"):
        kind = next(kind for kind in _STORED_TYPES if np.array_equal(cells.astype(kind), cells, equal_nan=True))
    text = base64.b64encode(zlib.compress(cells.astype(kind).tobytes(), level=1)).decode()
    return {"shape": list(cells.shape), "type": kind, "zlib_base64": text}


@functools.lru_cache(maxsize=4)  # every `with_parameters` reads the scenario again
def _unpacked(shape: tuple[int, ...], kind: str, text: str) -> np.ndarray:
    if len(shape) not in (1, 2) or not 2 <= min(shape) <= math.prod(shape) <= MOST_CELLS:
        raise ModelError(
            f"a map has one or two axes, each of 2 cells or more, and up to {MOST_CELLS:,} cells; this is {shape}"
        )
    content = zlib.decompressobj().decompress(base64.b64decode(text), 8 * math.prod(shape))
    cells = np.frombuffer(content, _STORED_TYPES[_STORED_TYPES.index(kind)]).reshape(shape)
    if np.isinf(cells).any():
        raise ModelError("a cell is infinite; mark cells that have no data with NaN")
    if np.isnan(cells).all():
        raise ModelError("no cell has data")
    cells = np.array(cells[::-1] if cells.ndim == 2 else cells, dtype=float)
    cells.flags.writeable = False
    return cells


def _read_cells(given: Any) -> np.ndarray:
    stored = given if isinstance(given, Mapping) else packed(given)
    try:
        return _unpacked(tuple(stored["shape"]), stored["type"], stored["zlib_base64"])
    except ModelError:
        raise
    except (KeyError, TypeError, ValueError, zlib.error):
        raise ModelError("expected rows of numbers, or a map as spread stored it; this one is damaged") from None


class Raster(Section):
    values: Annotated[np.ndarray, PlainValidator(_read_cells)]  # (x,), or (y, x) with y ascending; NaN: no data
    # The centre of the south-west cell, x first, and the side of a cell. A bare array takes them from [space].
    origin: Annotated[tuple[float, ...], BeforeValidator(lambda at: at if np.ndim(at) else [at])] | None = None
    cell: float | None = Field(None, gt=0)
    crs: str | None = None

    @model_validator(mode="after")
    def _is_placed_or_bare(self) -> Self:
        if (self.origin is None) != (self.cell is None):
            raise ModelError("give both origin (the centre of the south-west cell) and cell (its side), or neither")
        if self.origin is not None and len(self.origin) != self.values.ndim:
            raise ModelError("origin is [x, y] for a map of the plane, and x for a line")
        return self

    @property
    def outline(self) -> list[Any]:
        """What a compiled program depends on: the shape, the position, and which cells have no data."""
        gaps = hashlib.sha256(np.packbits(np.isnan(self.values)).tobytes()).hexdigest()
        return [self.values.shape, self.origin, self.cell, gaps]

    def disagreement(self, other: "Raster") -> str | None:
        """How this map's grid differs from another's, in words, or None if they are the same."""
        if self.values.shape != other.values.shape:
            return f"it has {_size(self)} cells, against {_size(other)}"
        if self.crs != other.crs and all(crs and crs.startswith("EPSG:") for crs in (self.crs, other.crs)):
            return f"it is in {self.crs}, against {other.crs}"
        if self.origin and self.cell and other.origin and other.cell:
            if abs(self.cell - other.cell) * max(self.values.shape) > SAME_PLACE * self.cell:
                return f"its cells are {self.cell:.10g} wide, against {other.cell:.10g}"
            if np.abs(np.subtract(self.origin, other.origin)).max() > SAME_PLACE * self.cell:
                return f"its first cell is at {list(self.origin)}, against {list(other.origin)}"
        return None


def _size(raster: Raster) -> str:
    return " by ".join(map(str, raster.values.shape))


def placement(axes: list[np.ndarray]) -> dict[str, Any]:
    """`origin` and `cell` of the cells with these centres, x first, each ascending."""
    cell = float(np.ptp(axes[0])) / max(len(axes[0]) - 1, 1)
    for along in axes:
        if not cell > 0 or not np.abs(along - along[0] - cell * np.arange(len(along))).max() <= 10 * SAME_PLACE * cell:
            raise ModelError("a map's coordinates must be evenly spaced, and alike along x and y")
    return {"origin": [float(along[0]) for along in axes], "cell": cell}


def with_cells_packed(given: Any, distance: Any = None) -> Any:
    """A parameter or an initial state, packed if it is a map (a table with `values`, a 2-D array or a DataArray).

    `distance` is the scenario's unit, which must be the map's.
    """
    if isinstance(given, Mapping):
        if "values" not in given or isinstance(given["values"], Mapping):
            return given
        stated = {key: value for key, value in given.items() if key != "values" and value is not None}
        return _as_map(given["values"], stated, distance)
    is_map = getattr(given, "ndim", 0) == 2 or "x" in getattr(given, "dims", ())
    return _as_map(given, {}, distance) if is_map else given


def _as_map(cells: Any, stated: dict[str, Any], distance: Any) -> dict[str, Any]:
    """Pack cells with their georeference. Keys that are `stated` override a DataArray's own coordinates."""
    if not hasattr(cells, "dims"):
        values = packed(cells)
        if isinstance(stated.get("crs"), str):
            checked_frame(stated, values["shape"], distance, "the array")
        return {"values": values, **stated}
    cells = cells.squeeze([dim for dim in cells.dims if dim not in ("x", "y") and cells.sizes[dim] == 1])
    if "crs" not in stated:
        refuse_angles(cells)
    names = ["x", "y"][: cells.ndim]
    if set(cells.dims) != set(names) or not set(names) <= set(cells.coords):
        raise ModelError(f"a DataArray that is a map has the coordinates x and y, or x; this has {list(cells.dims)}")
    cells = cells.sortby(names).transpose(*reversed(names))
    rows = decoded_cells(cells)[::-1] if cells.ndim == 2 else decoded_cells(cells)
    frame = placement([np.asarray(cells[name], float) for name in names]) | stated
    return {"values": packed(rows), **checked_labels(cells, frame, distance)}

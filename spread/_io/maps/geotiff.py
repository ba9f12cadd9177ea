"""GeoTIFF in and out, through rasterio."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spread._errors import ModelError, import_extra
from spread._io.inputs import note_input
from spread._io.maps.georeference import square_side
from spread._io.tables.text import notices
from spread._model.coordinate_systems import LOCAL, Frame, refuse_degrees
from spread._model.labelled_maps import is_marked
from spread._model.sections.raster import MOST_CELLS, placement

_MAPS = ("arrival_time", "final", "density")
_MOST_BANDS = 65_535  # the format's own limit


def read_geotiff(path: Path, band: int | None, nodata: float | None) -> tuple[np.ndarray, Frame]:
    """One band, north first and masked where it has no data, and where it lies."""
    rasterio = import_extra("rasterio", "gis", "reading a GeoTIFF")
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(path.resolve(), driver="GTiff") as source,
        ):
            for file in source.files:
                note_input(file)
            cells, transform, crs = _band(source, band, nodata, path.name), source.transform, source.crs
    except rasterio.errors.RasterioError:
        raise ModelError(f"{path.name}: damaged, or not a GeoTIFF") from None
    if transform.is_identity and not crs:
        return cells, {}
    if crs:
        refuse_degrees(crs.to_wkt(), path.name)
    if abs(transform.b) + abs(transform.d) > 1e-9 * abs(transform.a):
        raise ModelError(f"{path.name}: its grid is rotated; resample it so that north is up (gdalwarp)")
    cell = square_side(abs(transform.a), abs(transform.e), cells.shape, path.name)
    corner, step = np.array([transform.c, transform.f]), np.array([transform.a, transform.e])
    first, last = corner + step / 2, corner + step * (np.array(cells.shape[::-1]) - 0.5)
    frame = {"origin": np.minimum(first, last).tolist(), "cell": cell} | ({"crs": crs.to_wkt()} if crs else {})
    return cells[:: -int(np.sign(transform.e)), :: int(np.sign(transform.a))], frame


def _band(source: Any, band: int | None, nodata: float | None, name: str) -> np.ndarray:
    layers = [own for own, use in zip(source.indexes, source.colorinterp, strict=True) if use.name != "alpha"]
    if band not in layers and (band is not None or len(layers) > 1):
        raise ModelError(f"{name}: it has {len(layers)} band(s); choose one with band, counting from 1")
    if source.width * source.height > MOST_CELLS:
        raise ModelError(f"{name}: it has more than the limit of {MOST_CELLS:,} cells; crop or coarsen it")
    band = band or layers[0]
    stored, scale, offset = source.read(band, masked=True), source.scales[band - 1], source.offsets[band - 1]
    cells = stored if (scale, offset) == (1, 0) else stored.astype(float) * scale + offset
    if nodata is None:
        return cells
    # As in GDAL, nodata is an unscaled value. But a fraction in a band of integers can only be a scaled one.
    is_scaled = stored.dtype.kind in "iu" and not nodata.is_integer()
    missing = is_marked(cells if is_scaled else stored, nodata)
    if not missing.any() and is_marked(cells, nodata).any():
        notices.warning(
            f"{name}: nodata is compared before scaling, and no cell is stored as {nodata:g}; "
            f"for the cells that scale to it, give {(nodata - offset) / scale:.10g}"
        )
    return np.ma.masked_where(missing, cells)


def write_geotiff(result: xr.Dataset, path: Path) -> None:
    """Each map of a run in the plane as a named band: the arrival time, then each stage's final density."""
    bands = _bands(result)
    rasterio = import_extra("rasterio", "gis", "writing a GeoTIFF")
    # GDAL writes much of a file as it closes it, and a failure there raises nothing. So Python does the writing.
    with rasterio.MemoryFile() as image:
        _write_bands(result, bands, image)
        path.write_bytes(image.getbuffer())


def _write_bands(result: xr.Dataset, bands: dict[str, xr.DataArray], image: Any) -> None:
    from rasterio import Affine

    crs = result.attrs.get("crs")
    x, y = np.sort(result["x"].values), np.sort(result["y"].values)
    cell = placement([x, y])["cell"]
    with image.open(
        driver="GTiff",
        width=len(x),
        height=len(y),
        count=len(bands),
        dtype=np.result_type(np.float32, *{band.dtype for band in bands.values()}),
        crs=crs if crs and crs != LOCAL else None,
        transform=Affine(cell, 0, x[0] - cell / 2, 0, -cell, y[-1] + cell / 2),
        nodata=np.nan,
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as target:
        for number, (description, band) in enumerate(bands.items(), start=1):
            target.write(band.sortby(["y", "x"]).transpose("y", "x").values[::-1], number)
            target.set_band_description(number, description)
            target.set_band_unit(number, band.attrs.get("units", ""))
        target.update_tags(**{key: result.attrs[key] for key in ("title", "version") if result.attrs.get(key)})


def _bands(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The saved history is written only when it is all that the result holds."""
    names = [str(name) for name, variable in result.data_vars.items() if {"x", "y"} <= set(variable.dims)]
    names.sort(key=lambda name: _MAPS.index(name) if name in _MAPS else len(_MAPS))
    if not names:
        raise ModelError("a GeoTIFF holds the maps of a run in the plane, and this result has none; use .nc or .csv")
    maps = [result[name] for name in names if name != "density" or len(names) == 1]
    if sum(variable.size for variable in maps) > _MOST_BANDS * result.sizes["x"] * result.sizes["y"]:
        raise ModelError(f"a GeoTIFF holds up to {_MOST_BANDS:,} maps; select some sets, or use .nc")
    bands = {}
    for variable in maps:
        others = [dim for dim in variable.dims if dim not in ("x", "y")]
        for index in np.ndindex(*(variable.sizes[dim] for dim in others)):
            band = variable.isel(dict(zip(others, index, strict=True)))
            labels = [f"{dim}={variable[dim].values[at]}" for dim, at in zip(others, index, strict=True)]
            bands[" ".join([str(variable.name), *labels])] = band
    return bands

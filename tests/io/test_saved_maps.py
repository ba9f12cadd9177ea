"""Saved maps, as GDAL reads them."""

import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import spread

ESRI_TEXT = rasterio.CRS.from_epsg(32616).to_wkt(version="WKT1_ESRI")


def swept_run(crs="EPSG:32616", unit="m", west=500_000):
    """Each value is 1000 × set + 100 × stage + 10 × row from the south + column."""
    final = np.tensordot([1000.0, 100, 10, 1], np.indices((2, 2, 2, 3)), 1)
    return xr.Dataset(
        {"arrival_time": (("R", "y", "x"), final[:, 0]), "final": (("R", "stage", "y", "x"), final)},
        {
            "R": [1.5, 2],
            "stage": ["seed", "plant"],
            "x": ("x", west + 15.0 + 30 * np.arange(3), {"units": unit}),
            "y": ("y", [2015.0, 2045], {"units": unit}),
        },
        {"format": 1, "version": "0"} | ({"crs": crs} if crs else {}),
    )


@pytest.mark.parametrize(
    ("crs", "unit", "west", "has_rasterio", "code"),
    [
        ("EPSG:32616", "m", 500_000, True, 32616),
        ("EPSG:32616", "distance", 500_000, True, 32616),
        ("EPSG:2264", "ft", 500_000, True, 2264),
        ("EPSG:32616", "m", 500_000, False, 32616),
        (ESRI_TEXT, "m", 500_000, False, 32616),
        (None, "m", -30, True, None),
        ("local", "km", 200, True, None),  # no longitude
    ],
)
def test_gdal_places_the_maps_of_a_netcdf_file(tmp_path, monkeypatch, crs, unit, west, has_rasterio, code):
    path, result = tmp_path / "run.nc", swept_run(crs, unit, west)
    with monkeypatch.context() as patch:
        if not has_rasterio:
            patch.setitem(sys.modules, "rasterio", None)
        spread.save(result, path)
    for name, bands in {"arrival_time": [0, 1000], "final": [0, 100, 1000, 1100]}.items():
        with rasterio.open(f'netcdf:"{path}":{name}') as file:
            assert file.transform == rasterio.Affine(30, 0, west, 0, -30, 2060)
            assert (file.crs.to_epsg() if file.crs else None) == code
            south_west, north_east = file.sample([(west + 1, 2001), (west + 89, 2059)])
            assert (south_west.tolist(), (north_east - 12).tolist()) == (bands, bands)
    xr.testing.assert_identical(spread.open_result(path), swept_run(crs, unit, west))
    xr.testing.assert_identical(result, swept_run(crs, unit, west))


def test_a_transposed_map_with_a_parameter_named_crs(tmp_path):
    result = swept_run().rename(R="crs").transpose()
    spread.save(result, tmp_path / "run.nc")
    with rasterio.open(f'netcdf:"{tmp_path / "run.nc"}":arrival_time') as file:
        assert (file.read(1).tolist(), file.crs) == ([[10, 11, 12], [0, 1, 2]], "EPSG:32616")
    xr.testing.assert_identical(spread.open_result(tmp_path / "run.nc"), result)


def test_a_new_map_inherits_no_overview_or_georeferencing(tmp_path):
    path = tmp_path / "run.tif"
    spread.save(swept_run(), path)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert (tmp_path / "run.tif.ovr").exists()
    misplaced = "<PAMDataset><GeoTransform>0,1,0,0,0,-1</GeoTransform></PAMDataset>"
    for name in ("run.tif.aux.xml", "run.tif.MSK", "run.tfw", "run.prj"):
        (tmp_path / name).write_text(misplaced)
    spread.save(swept_run(west=0), path)
    assert list(tmp_path.iterdir()) == [path]
    with rasterio.open(path) as file:
        assert (file.overviews(1), file.bounds) == ([], (0, 2000, 90, 2060))


def test_the_sidecars_of_other_files_stay(tmp_path):
    others = {"run.asc", "run.prj", "run.asc.aux.xml", "run.tiff", "run.tfw", "run2.tif.ovr"}
    for name in {*others, "run.tif", "run.nc.aux.xml"}:
        (tmp_path / name).touch()
    spread.save(swept_run(), tmp_path / "run.tif")
    spread.save(swept_run(), tmp_path / "run.nc")
    assert {path.name for path in tmp_path.iterdir()} == {*others, "run.tif", "run.nc"}

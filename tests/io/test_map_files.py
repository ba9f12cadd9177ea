"""Maps as people save them, and what becomes of them in a model."""

import json
import pickle
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import spread
from spread import ModelError

NORTH_FIRST = np.array([[1.5, 2, 3], [4, np.nan, 6.25]])
UTM = rasterio.Affine(30, 0, 500_000, 0, -30, 2_300_060)
ASCII = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 2300000\ncellsize 30\nNODATA_value -1\n1.5 2 3\n4 -1 6.25\n"


def model_of(quality, **sections):
    return spread.load({"parameters": {"q": quality, "R": 1}, "lifecycle": {"matrix": [["R * q"]]}} | sections)


def raster_of(model):
    return model._structure.rasters["parameters.q"]


def geotiff(path, cells=NORTH_FIRST, transform=UTM, crs="EPSG:32616", **keys):
    bands = cells.reshape(-1, *cells.shape[-2:])
    size = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2]}
    with rasterio.open(
        path, "w", driver="GTiff", dtype=cells.dtype, transform=transform, crs=crs, **size, **keys
    ) as file:
        file.write(bands)
    return {"file": path}


def text(path, content, encoding="utf-8"):
    path.write_bytes(content.encode(encoding))
    return {"file": path}


def assert_is_the_map(model):
    raster = raster_of(model)
    np.testing.assert_array_equal(raster.values, NORTH_FIRST[::-1])
    np.testing.assert_array_equal(model.parameters["q"], NORTH_FIRST)
    assert (raster.origin, raster.cell) == ((500_015, 2_300_015), 30)


def test_a_geotiff_keeps_its_place_whichever_way_its_rows_run(tmp_path):
    model = model_of(geotiff(tmp_path / "a.tif"))
    assert_is_the_map(model)
    assert raster_of(model).crs == "EPSG:32616"
    turned = rasterio.Affine(-30, 0, 500_090, 0, 30, 2_300_000)
    assert_is_the_map(model_of(geotiff(tmp_path / "b.tif", NORTH_FIRST[::-1, ::-1], turned)))


def test_a_geotiff_of_scaled_whole_numbers_in_one_of_its_bands(tmp_path):
    counts = np.nan_to_num(4 * (NORTH_FIRST - 1), nan=255).astype(np.uint8)
    given = geotiff(tmp_path / "a.tif", np.stack([0 * counts, counts]), nodata=255)
    with rasterio.open(given["file"], "r+") as file:
        file.scales, file.offsets = (1, 0.25), (0, 1)
    assert_is_the_map(model_of(given | {"band": 2}))
    with pytest.raises(ModelError, match=r"2 band.*choose one"):
        model_of(given)


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (ASCII, "utf-8"),
        (ASCII.upper().replace("\n", " \r\n").replace(" ", "\t"), "utf-16"),
        (ASCII.replace(".", ","), "utf-8-sig"),
        (ASCII.replace(" ", ","), "utf-8"),
        (ASCII.replace("corner 500000", "center 500015").replace("corner 2300000", "center 2300015"), "utf-8"),
        (ASCII.replace("cellsize 30", "dx 30\ndy 30").replace("3\n4", "3 4"), "utf-8"),
        (ASCII.replace("NODATA_value -1\n", "").replace("-1", "-9999"), "utf-8"),
        (ASCII.replace("-1", "nan"), "utf-8"),
        (ASCII.replace("-1", "*"), "utf-8"),
        (ASCII.replace("500000", "500,000").replace("2300000", "2,300,000").replace("-1", "-9,999"), "utf-8"),
        (ASCII.replace("value -1", "value -3.4028234663852886e+38").replace(" -1 ", " -3.402823e+38 "), "utf-8"),
    ],
)
def test_esri_ascii_in_its_variants(tmp_path, content, encoding):
    assert_is_the_map(model_of(text(tmp_path / "a.asc", content, encoding)))


def test_a_comma_in_esri_ascii_that_may_group_thousands(tmp_path, caplog):
    given = text(tmp_path / "a.asc", ASCII.replace("1.5", "1,500").replace("6.25", "6"))
    assert [model_of(given | {"decimal": mark}).parameters["q"][0, 0] for mark in ".,"] == [1500, 1.5]
    assert not caplog.text
    model_of(given)
    assert "1,500 was read as 1.500" in caplog.text
    assert model_of(text(tmp_path / "a.asc", ASCII.replace("1.5", "1,500"))).parameters["q"][0, 0] == 1500
    with pytest.raises(ModelError, match="write all its numbers alike"):
        model_of(text(tmp_path / "a.asc", ASCII.replace("1.5", "1,5")))
    with pytest.raises(ModelError, match="cellsize twice"):
        model_of(text(tmp_path / "a.asc", "cellsize 5\n" + ASCII))


def test_esri_ascii_as_gdal_writes_it_agrees_with_a_geotiff(tmp_path):
    from rasterio.shutil import copy

    given = geotiff(tmp_path / "a.tif", np.nan_to_num(NORTH_FIRST, nan=-9), nodata=-9)
    copy(given["file"], tmp_path / "a.asc", driver="AAIGrid")
    model = model_of({"file": tmp_path / "a.asc"}, initial={"1": given})
    assert_is_the_map(model)
    assert raster_of(model).crs == "EPSG:32616"


def test_arrays_are_north_first_and_a_data_array_goes_by_its_coordinates(tmp_path):
    place = {"origin": [500_015, 2_300_015], "cell": 30}
    np.save(tmp_path / "a.npy", np.nan_to_num(NORTH_FIRST, nan=-1))
    assert_is_the_map(model_of({"file": tmp_path / "a.npy", "nodata": -1, **place}))
    assert_is_the_map(model_of({"values": NORTH_FIRST.tolist(), **place}))
    assert_is_the_map(model_of({"values": np.ones((2, 3)), **place}).with_parameters(q=NORTH_FIRST))
    labelled = xr.DataArray(NORTH_FIRST, {"y": [2_300_045, 2_300_015], "x": [500_015, 500_045, 500_075]})
    assert_is_the_map(model_of(labelled))
    assert_is_the_map(model_of(labelled.sortby("y").T))
    assert raster_of(model_of(NORTH_FIRST)).origin is None


@pytest.mark.parametrize(
    ("content", "keys", "origin"),
    [
        ("quality\n1.5\nNA\n3\n", {}, None),
        ("1.5\nNA\n3\n", {}, None),
        ("X;quality\n14;3\n10;1,5\n12;\n", {}, (10,)),
        ("x,rain,Quality\n10,7,1.5\n12,7,NA\n14,7,3\n", {"column": "quality"}, (10,)),
    ],
)
def test_a_line_from_a_table(tmp_path, content, keys, origin):
    raster = raster_of(model_of(text(tmp_path / "a.csv", content) | keys))
    np.testing.assert_array_equal(raster.values, [1.5, np.nan, 3])
    assert raster.origin == origin


def test_beside_space_a_list_is_a_map_of_a_line():
    model = model_of(np.array([1, np.nan, 3]), space={"dx": 2})
    np.testing.assert_array_equal(raster_of(model).values, [1, np.nan, 3])


def test_a_large_map_survives_pickling_and_a_saved_scenario_exactly():
    cells = np.random.default_rng(0).random((1024, 1024))
    model = model_of({"values": cells, "origin": [0, 0], "cell": 2})
    stored = json.dumps(model.to_dict())
    assert len(stored) < 11 * cells.size
    for copy in (pickle.loads(pickle.dumps(model)), spread.load(xr.Dataset(attrs={"scenario": stored}))):
        np.testing.assert_array_equal(copy.parameters["q"], cells)
        assert copy._structure == model._structure


def test_other_values_share_a_program_and_other_gaps_do_not():
    one, same, other = (model_of(cells)._structure for cells in (NORTH_FIRST, 2 * NORTH_FIRST, NORTH_FIRST[::-1]))
    assert one == same != other


DEGREES = rasterio.Affine(0.01, 0, -89.6, 0, -0.011, 21)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda at: geotiff(at / "a.tif", transform=DEGREES, crs="EPSG:4326"), "degrees.*projected"),
        (lambda at: geotiff(at / "a.tif") | {"crs": "EPSG:4269"}, "degrees.*projected"),
        (lambda at: geotiff(at / "a.tif", transform=rasterio.Affine(30, 2, 0, 2, -30, 0)), "rotated"),
        (lambda at: geotiff(at / "a.tif", transform=rasterio.Affine(30, 0, 0, 0, -60, 0)), "30 by 60.*squares"),
        (lambda at: geotiff(at / "a.tif", crs="EPSG:2263"), "unit is the us survey foot"),
        (lambda at: geotiff(at / "a.tif", np.full((2, 2), np.nan)), "no cell has data"),
        (lambda at: text(at / "a.tif", ASCII), "not a GeoTIFF"),
        (lambda at: text(at / "a.npy", ASCII), "numpy.save"),
        (lambda at: text(at / "a.asc", ASCII.replace(" 6.25", "")), "2 by 3 values, and it has 5"),
        (lambda at: text(at / "a.asc", ASCII.replace("6.25", "six")), "row 2, column 3: 'six'"),
        (lambda at: text(at / "a.asc", ASCII.replace("3\nnrows 2", "2\nnrows 3")), "swapped"),
        (lambda at: text(at / "a.asc", ASCII.replace("cellsize 30\n", "")), "gives cellsize"),
        (lambda at: text(at / "a.asc", ASCII) | {"origin": [-89.6, 21], "cell": 0.01}, "look like degrees"),
        (lambda at: text(at / "a.csv", "x,y,q\n0,0,1\n0,1,2\n"), "a table gives a line"),
        (lambda at: text(at / "a.csv", "x,q\n0,1\n1,2\n3,2\n"), "evenly spaced"),
        (lambda at: text(at / "a.csv", "q\n1\n2\n\n3\n"), "row 4: a blank row"),
        (lambda at: text(at / "a.csv", "q\n\n2\n3\n"), "row 2: a blank row"),
        (lambda at: text(at / "a.csv", "q\n-\n2\n3\n"), "may be a unit"),
        (lambda at: {"file": at / "none.tif"}, "no such file"),
        (lambda at: {"values": [[1, 2], [3]]}, "rows of equal length"),
    ],
)
def test_a_map_that_cannot_be_used_is_named(tmp_path, make, message):
    with pytest.raises(ModelError, match=f"parameters.q.*{message}"):
        model_of(make(tmp_path), units={"distance": "m"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": np.ones((3, 2))}, "3 by 2 cells, against 2 by 3"),
        ({"transform": rasterio.Affine(30, 0, 500_015, 0, -30, 2_300_060)}, "first cell is at"),
        ({"transform": rasterio.Affine(60, 0, 500_000, 0, -60, 2_300_060)}, "60 wide, against 30"),
        ({"crs": "EPSG:32615"}, "EPSG:32615, against EPSG:32616"),
    ],
)
def test_maps_must_lie_on_one_grid(tmp_path, keys, message):
    with pytest.raises(ModelError, match=f"initial.1: .*{message}"):
        model_of(geotiff(tmp_path / "a.tif"), initial={"1": geotiff(tmp_path / "b.tif", **keys)})


@pytest.mark.parametrize("suffix", [".tif", ".asc"])
def test_the_horizontal_part_of_a_compound_system_decides(tmp_path, suffix):
    def model_in(crs):
        given = geotiff(tmp_path / "a.tif", crs=crs)
        if suffix == ".asc":
            given = text(tmp_path / "a.asc", ASCII)
            text(tmp_path / "a.prj", rasterio.CRS.from_user_input(crs).to_wkt())
        return model_of(given, units={"distance": "m"}, initial={"1": geotiff(tmp_path / "b.tif")})

    assert raster_of(model_in("EPSG:32616+6360")).crs == "EPSG:32616"  # heights in feet
    with pytest.raises(ModelError, match="degrees"):
        model_in("EPSG:4326+3855")
    with pytest.raises(ModelError, match="unit is the us survey foot"):
        model_in("EPSG:2264+5703")


@pytest.mark.parametrize("has_rasterio", [True, False])
@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
def test_a_compound_system_in_each_form_of_prj(tmp_path, monkeypatch, version, has_rasterio):
    codes = {"metres": "EPSG:32616+6360", "degrees": "EPSG:4326+3855", "foot": "EPSG:2264+5703"}
    for name, code in codes.items():
        text(tmp_path / f"{name}.prj", rasterio.CRS.from_user_input(code).to_wkt(version=version))
    if not has_rasterio:
        monkeypatch.setitem(sys.modules, "rasterio", None)
    assert_is_the_map(model_of(text(tmp_path / "metres.asc", ASCII), units={"distance": "m"}))
    for name in ("degrees", "foot"):
        with pytest.raises(ModelError, match=f"asc: its .*{name}"):
            model_of(text(tmp_path / f"{name}.asc", ASCII), units={"distance": "m"})


@pytest.mark.parametrize("has_rasterio", [True, False])
@pytest.mark.parametrize(
    ("crs", "message"),
    [
        ("EPSG:4326+3855", "degrees"),
        ("+proj=longlat +datum=WGS84", "degrees"),
        ("+proj=utm +zone=16 +datum=WGS84 +units=km", "unit is the k"),
        ("Projection STATEPLANE\nFipszone 3200\nDatum NAD83\nZunits METERS\nUnits FEET", "unit is the f"),
    ],
)
def test_other_spellings_of_a_system(tmp_path, monkeypatch, crs, message, has_rasterio):
    if not has_rasterio:
        monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ModelError, match=message):
        model_of(text(tmp_path / "a.asc", ASCII) | {"crs": crs}, units={"distance": "m"})


def test_a_code_that_cannot_be_looked_up_is_announced(tmp_path, monkeypatch, caplog):
    given = text(tmp_path / "a.asc", ASCII)
    with pytest.raises(ModelError, match="degrees"):
        model_of(given | {"crs": "EPSG:9518"})  # one code for WGS 84 with heights
    monkeypatch.setitem(sys.modules, "rasterio", None)
    model_of(given | {"crs": "EPSG:2264+5703"}, units={"distance": "m"})
    assert "the unit of EPSG:2264 was not checked" in caplog.text


def test_nodata_is_a_stored_value(tmp_path, caplog):
    given = geotiff(tmp_path / "a.tif", np.int16([[-3000, 5000], [0, 1]]))
    with rasterio.open(given["file"], "r+") as file:
        file.scales, file.offsets = (1e-4,), (1,)
    for nodata in (-3000, 0.7):  # no whole number is stored as 0.7
        np.testing.assert_allclose(model_of(given | {"nodata": nodata}).parameters["q"], [[np.nan, 1.5], [1, 1.0001]])
    np.testing.assert_allclose(model_of(given | {"nodata": 1}).parameters["q"], [[0.7, 1.5], [1, np.nan]])
    with rasterio.open(given["file"], "r+") as file:
        file.offsets = (2,)
    model_of(given | {"nodata": 2})
    assert "for the cells that scale to it, give 0" in caplog.text


def data_array(cells=NORTH_FIRST, axes=None, crs=None, **attributes):
    coords = {"y": ("y", [2_300_045, 2_300_015], axes), "x": ("x", [500_015, 500_045, 500_075], axes)}
    array = xr.DataArray(cells, coords, ("y", "x"), attrs=attributes)
    if crs:  # as rioxarray has it
        array.coords["spatial_ref"] = ((), 0, {"crs_wkt": rasterio.CRS.from_user_input(crs).to_wkt()})
    return array


@pytest.mark.parametrize("key", ["_FillValue", "missing_value", "nodata"])
def test_a_data_array_is_masked_and_then_scaled(key):
    stored = np.int16([[2, 4, 8], [12, -3000, 21]])
    array = data_array(stored, crs="EPSG:32616+5703", scale_factor=0.25, add_offset=1, **{key: -3000})
    assert_is_the_map(model := model_of(array.expand_dims(band=[1])))
    assert raster_of(model).crs == "EPSG:32616"
    assert_is_the_map(model_of(data_array(np.float32(np.nan_to_num(NORTH_FIRST, nan=-3.4028235e38)), **{key: -3.4e38})))
    if key != "nodata":
        assert_is_the_map(model_of(xr.decode_cf(array.to_dataset(name="q"))["q"]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: data_array(axes={"units": "degrees_east"}), "degrees"),
        (lambda: data_array(axes={"standard_name": "longitude"}), "degrees"),
        (lambda: data_array().rename(x="lon", y="lat"), "degrees"),
        (lambda: data_array(crs="EPSG:4326+3855"), "degrees"),
        (lambda: data_array().assign_attrs(crs=4269), "degrees"),
        (lambda: data_array(axes={"units": "km"}), "unit is the km"),
        (lambda: data_array(axes={"units": "US_survey_foot"}), "unit is the US_survey_foot"),
        (lambda: data_array(crs="EPSG:2264"), "unit is the us survey foot"),
        (lambda: data_array(scale_factor=0.25), "may be scaled already"),
        (lambda: {"values": NORTH_FIRST, "origin": [0, 0], "cell": 1, "crs": "EPSG:4326"}, "degrees"),
    ],
)
def test_a_data_array_is_checked_as_a_file_is(make, message):
    with pytest.raises(ModelError, match=message):
        model_of(make(), units={"distance": "m"})


def test_a_bare_data_array_that_looks_like_degrees_is_announced(caplog):
    array = xr.DataArray(NORTH_FIRST, {"y": [21.1, 21], "x": [-89.6, -89.5, -89.4]})
    model_of({"values": array, "crs": "local"})
    assert not caplog.text
    model_of(array)
    assert "look like degrees" in caplog.text

import csv
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spread
from spread._cli.report import report
from spread._io.results import csv_text, json_text, netcdf

STAGES = ["seed", "adúlt"]


def sweep():
    numbers = np.random.default_rng(0).random((3, 2, 5))
    return xr.Dataset(
        {
            "speed": (("a", "b"), [[1 / 3, np.nan], [np.inf, -np.inf], [1e-300, 0]], {"units": "m/day"}),
            "share": (("a", "b", "stage"), numbers[..., :2]),
            "front": (("a", "b", "time"), numbers.astype("f4")),
            "multiplier": (("a", "b"), numbers[..., 0] + 1j * numbers[..., 1]),
            "stable": (("a", "b"), numbers[..., 0] > 0.5),
            "kind": (("a", "b"), [["fold", ""], ["flip", "=1+1"], ["fold", "a,b"]]),
            "status": (("a", "b"), np.int8([[0, 8], [2, 2], [0, 1]])),
            "nothing": (("a", "b", "point"), np.empty((3, 2, 0))),
        },
        {
            "a": ("a", [0.1, 0.2, 0.3], {"swept": 1}),
            "b": ("b", [1.0, 2.0], {"swept": 1}),
            "stage": STAGES,
            "moves": ("stage", [True, False]),
            "time": ("time", np.arange(5.0), {"units": "days"}),
        },
        {"verb": "simulate", "title": "", "format": 1, "version": "0", "scenario": '{"map": [1.0, NaN], "t": "é"}'},
    )


def fit():
    return xr.Dataset(
        {"estimate": ("parameter", [1.5, 2.5]), "aic": 3.0, "best": "wald", "root": 1j, "seen": ("date", [1, 2])},
        {"parameter": ["r", "K"], "date": pd.to_datetime(["2020-01-01", "2021-06-15"])},
        {"verb": "fit_parameters", "format": 1, "version": "0"},
    )


def table_of(result, folder):
    spread.save(result, folder / "table.csv")
    return pd.read_csv(folder / "table.csv", engine="python")


@pytest.mark.parametrize("suffix", [".nc", ".json"])
@pytest.mark.parametrize("make", [sweep, fit, lambda: sweep().isel(a=0, b=0), lambda: sweep().transpose()])
def test_a_result_comes_back_as_it_was_saved(tmp_path, make, suffix):
    result, path = make(), tmp_path / f"result{suffix}"
    spread.save(result, path)
    spread.save(spread.open_result(path), path)
    opened = spread.open_result(path)
    xr.testing.assert_identical(opened, make())
    assert [v.dtype for v in opened.values() if v.dtype.kind != "U"] == [
        v.dtype for v in result.values() if v.dtype.kind != "U"
    ]
    xr.testing.assert_identical(result, make())


def test_json_is_strict_and_the_same_in_any_size_of_piece(monkeypatch):
    whole = "".join(json_text.json_pieces(sweep()))
    document = json.loads(whole, parse_constant=pytest.fail)
    assert document["speed"] == [[1 / 3, None], ["Infinity", "-Infinity"], [1e-300, 0]]
    assert document["status"][0] == ["OK", "INVALID"]
    for cells in (1, 4, 11):
        monkeypatch.setattr(json_text, "_CELLS_AT_ONCE", cells)
        assert "".join(json_text.json_pieces(sweep())) == whole


def test_a_sweeps_csv_has_a_row_a_set_in_full_precision(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_text, "_CELLS_AT_ONCE", 40)
    result = sweep()
    table = table_of(result, tmp_path)
    heads = "a b speed share[seed] share[adúlt] multiplier_real multiplier_imaginary stable kind status"
    assert list(table) == heads.split()
    assert table["a"].tolist() == [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]
    # Python's float rounds correctly, where the parser of older pandas loses the last digits.
    text = pd.read_csv(tmp_path / "table.csv", dtype=object)
    for head, values in {
        "speed": result.speed.values,
        "share[adúlt]": result.share.values[..., 1],
        "multiplier_imaginary": result.multiplier.values.imag,
    }.items():
        np.testing.assert_array_equal([float(cell) for cell in text[head]], values.ravel())
    assert table["status"].tolist() == ["OK", "INVALID", "ACCELERATING", "ACCELERATING", "OK", "NO_GROWTH"]
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_single_runs_csv_is_long_by_time_and_place(tmp_path):
    density = np.arange(12.0).reshape(2, 2, 3)
    run = xr.Dataset(
        {"final": (("stage", "x"), density[1]), "front": ("time", [0.0, 1.5]), "status": 0},
        {"stage": ["j", "a"], "time": [0, 5], "x": [-1, 0, 1]},
        {"verb": "simulate"},
    )
    assert table_of(run, tmp_path).to_dict("list") == {"time": [0, 5], "front": [0, 1.5], "status": ["OK", "OK"]}
    assert table_of(run.drop_vars("front"), tmp_path)["final[a]"].tolist() == [9, 10, 11]
    table = table_of(run.assign(density=(("time", "stage", "x"), density)), tmp_path)
    assert table[["time", "x", "density[j]", "density[a]"]].values.tolist()[2:4] == [[0, 1, 2, 5], [5, -1, 6, 9]]
    assert table_of(fit(), tmp_path)[["parameter", "estimate"]].values.tolist() == [["r", 1.5], ["K", 2.5]]


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "+a", "-a", "@a", "\t=1", " =1", "1-2", "3/4", "MAR1", "007", "2E5"]
    harmless = ["adult", "1", "2020-01-05", "market 1", "a-1", 'say "x",\ny']
    result = xr.Dataset(
        {"speed": ("set", -np.ones(17)), "status": ("set", np.zeros(17, int))},
        {"=site": ("set", risky + harmless)},
        {"verb": "speed"},
    )
    spread.save(result, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == [f"'{label}" for label in ["=site", *risky]] + harmless
    assert rows[1][1] == "-1.0"


@pytest.mark.parametrize("suffix", [".nc", ".json", ".csv"])
def test_a_full_disk_leaves_the_old_file(tmp_path, full_disk, suffix):
    path = tmp_path / f"result{suffix}"
    path.write_text("old")
    large = xr.Dataset({"y": ("set", np.linspace(0, 1, 9999))})
    with full_disk(20_000), pytest.raises(spread.ModelError, match=f"result{suffix}: cannot be written"):
        spread.save(large, path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_a_disk_that_fills_while_netcdf_writes_leaves_the_old_file(tmp_path, full_disk, monkeypatch):
    monkeypatch.setattr(netcdf, "_require_room", lambda *_: None)
    path = tmp_path / "result.nc"
    path.write_text("old")
    with full_disk(20_000), pytest.raises(spread.ModelError, match="the disk may be full"):
        spread.save(xr.Dataset({"y": ("set", np.linspace(0, 1, 9999))}), path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]
    spread.save(fit(), path)
    xr.testing.assert_identical(spread.open_result(path), fit())


@pytest.mark.parametrize(
    "name", ["Yucatán 日本", "a#b [c]", *(["a\\b", "latin\udce9"] if sys.platform == "linux" else [])]
)
def test_netcdf_goes_to_a_folder_of_any_name(tmp_path, name):
    (tmp_path / "a" / "b").mkdir(parents=True)
    path = tmp_path / name / "été.nc"
    path.parent.mkdir()
    spread.save(sweep(), path)
    xr.testing.assert_identical(spread.open_result(path), sweep())


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_keeps_a_link_and_a_files_mode(tmp_path):
    (tmp_path / "real.json").touch(mode=0o600)
    (tmp_path / "link.json").symlink_to("real.json")
    spread.save(fit(), tmp_path / "link.json")
    assert spread.open_result(tmp_path / "real.json").aic == 3
    assert (tmp_path / "real.json").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("option", "path", "message"),
    [
        ("--out", "nowhere/run.nc", "no folder nowhere"),
        ("--plot", "nowhere/run.png", "no folder nowhere"),
        ("--out", "folder.csv", "is a folder"),
        ("--out", "run.xls", "must end in"),
        ("--out", "x" * 300 + ".nc", "cannot be written"),
    ],
)
def test_an_unwritable_path_is_refused_before_the_work(command, monkeypatch, option, path, message):
    monkeypatch.setattr(spread, "speed", pytest.fail)
    Path("folder.csv").mkdir()
    answer = command("speed", "triatomine", option, path)
    assert answer.returncode == 2
    assert message in answer.stderr


def test_the_command_says_what_a_csv_leaves_out(command, monkeypatch):
    monkeypatch.setattr(spread, "speed", lambda *_, **__: sweep())
    assert "without front" in command("speed", "triatomine", "--out", "run.csv").stderr


@pytest.mark.parametrize("suffix", [".nc", ".json"])
def test_files_that_cannot_be_opened_say_why(tmp_path, suffix):
    path = tmp_path / f"result{suffix}"
    with pytest.raises(spread.ModelError, match="no such file"):
        spread.open_result(path)
    spread.save(fit().assign_attrs(format=2), path)
    with pytest.raises(spread.ModelError, match=r"format 2.*upgrade"):
        spread.open_result(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(spread.ModelError, match="damaged"):
        spread.open_result(path)


@pytest.mark.parametrize("name", ["result.nc", "result.json"])
def test_results_of_format_1_open(name):
    result = spread.open_result(Path(__file__).parents[1] / "formats" / "format_1" / name)
    assert result.speed.sel(diapause=0.4) == pytest.approx(19.7356, abs=5e-5)
    assert result.status.values.tolist() == [0, 1, 8]
    assert spread.load(result).parameters["lifetime_eggs"] == 303


def test_a_scenario_and_a_simulation_of_format_1_open():
    folder = Path(__file__).parents[1] / "formats" / "format_1"
    model, run = spread.load(folder / "scenario.toml"), spread.open_result(folder / "simulation.nc")
    assert model.stages == tuple(run.stage.values) == ("seed", "plant")
    assert model.parameters == spread.load(run).parameters == {"seeds": 3, "survival": 0.7, "germination": 0.35}
    assert run.density.dims == ("time", "stage", "x")
    assert run.density.sel(time=0, stage="plant").sum() * 2 == pytest.approx(10)  # cells of 2 m


def test_the_padding_of_a_list_is_neither_printed_nor_in_the_csv(tmp_path):
    total, dims = np.array([[1, 7], [5, np.nan], [np.nan, np.nan]]), ("a", "equilibrium")
    result = xr.Dataset(
        {"total": (dims, total), "eigenvalue": (dims, total + 0j), "status": ("a", np.int8([0, 0, 7]))},
        {"a": ("a", [1.0, 2, 3], {"swept": 1}), "equilibrium": [1, 2]},
        {"verb": "equilibria"},
    )
    assert table_of(result, tmp_path)[["a", "equilibrium"]].values.tolist() == [[1, 1], [1, 2], [2, 1], [3, 1]]
    printed = [" ".join(line.split()) for line in report(result).splitlines()[1:6]]
    assert printed == ["1 1 1 1", "1 2 7 7", "2 1 5 5", "3 1 - -", ""]

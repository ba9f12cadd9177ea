"""No input is overwritten, and no finished result is lost."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spread

FILES = {
    "m.csv": "0.5,2\n0.3,0.6\n",
    "seeds.csv": "distance\n1\n2\n4\n",
    "sets.csv": "r\n1\n2\n",
    "line.csv": "q\n1\n2\n3\n",
    "links.csv": "from,to,rate\na,b,1\nb,a,1\n",
    "q.asc": "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n3 4\n",
    "q.prj": "EPSG:32616",
    "life.toml": """
        [parameters]
        r = 1
        q = { file = "line.csv" }
        map = { file = "q.asc" }
        [kernels.k]
        type = "empirical"
        distances = "seeds.csv"
        [lifecycle]
        matrix = "m.csv"
    """,
    "network.toml": '[growth]\nn = "n"\n[patches]\nnetwork = { file = "links.csv" }',
}


@pytest.fixture
def inputs(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)
    yield
    assert {name: (tmp_path / name).read_text() for name in FILES} == FILES


@pytest.mark.parametrize(
    "words",
    [
        "speed life.toml --out seeds.csv",
        "simulate life.toml --out ./m.csv",
        "threshold life.toml r 0 1 --out ~/line.csv",
        "equilibria network.toml --out links.csv",
        "fit-parameters life.toml sets.csv --parameters r --out seeds.csv",
        "fit seeds.csv --out ~/seeds.csv",
        "speed m.csv --kernel gamma:seeds.csv --disperses 2->1 --out seeds.csv",
        "simulate ricker --over sets.csv --out sets.csv",
        "speed triatomine --checkpoint . --out checkpoint.json",
    ],
)
def test_a_command_refuses_to_overwrite_what_it_reads(command, inputs, monkeypatch, tmp_path, words):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    answer = command(*words.split())
    assert answer.returncode == 2
    assert f"--out {words.split()[-1]}: this command reads that file" in answer.stderr


@pytest.mark.skipif(os.name != "posix", reason="links")
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("name", ["life.toml", "seeds.csv", "q.asc", "q.prj"])
def test_nor_through_a_link(command, inputs, link, name):
    link(name, "figure.png")
    assert "--plot figure.png: this command reads" in command("speed", "life.toml", "--plot", "figure.png").stderr


@pytest.mark.skipif(os.name != "posix", reason="links")
def test_the_figure_does_not_replace_the_result(command):
    os.symlink("run.nc", "run.png")
    assert "are one file" in command("speed", "triatomine", "--out", "run.nc", "--plot", "run.png").stderr


def test_a_script_may_replace_its_own_files_and_no_data(tmp_path, inputs):
    result = xr.Dataset({"q": ("x", [1.0, 2])}, {"x": [0.0, 1]})
    spread.load(tmp_path / "m.csv")
    with pytest.raises(spread.ModelError, match="a model was read from this file"):
        spread.save(result, tmp_path / "m.csv")
    spread.save(result, own := tmp_path / "own.csv")
    spread.load({"parameters": {"q": {"file": own}}, "lifecycle": {"matrix": [["q"]]}})
    spread.save(2 * result, own)
    assert spread.read_table(own)["q"].tolist() == [2, 4]


def test_a_geotiff_that_fails_at_its_last_byte_leaves_the_old_files(tmp_path, full_disk):
    result = xr.Dataset({"final": (("y", "x"), np.eye(20))}, {"x": np.arange(20.0), "y": np.arange(20.0)})
    spread.save(result, path := tmp_path / "run.tif")
    size = path.stat().st_size
    for old in (path, tmp_path / "run.tif.ovr"):
        old.write_text("old")
    with full_disk(size - 1), pytest.raises(spread.ModelError, match=r"run\.tif: cannot be written"):
        spread.save(result, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old", "old"]


@pytest.fixture(scope="module")
def result():
    return spread.speed(spread.load("triatomine"))


def rescued(answer, what):
    assert answer.returncode == 2
    assert "m/week" in answer.stdout
    return Path(re.search(f"Saved the {what} as (.*) instead", answer.stderr)[1])


def test_when_a_folder_goes_during_the_run_both_files_go_elsewhere(command, monkeypatch, result):
    os.mkdir("drive")
    monkeypatch.setattr(spread, "speed", lambda *_, **__: shutil.rmtree("drive") or result)
    answer = command("speed", "triatomine", "--out", "drive/run.json", "--plot", "drive/run.png")
    xr.testing.assert_equal(spread.open_result(rescued(answer, "result")), result)
    assert rescued(answer, "figure").read_bytes().startswith(b"\x89PNG")
    assert answer.stderr.count("there is no folder drive") == 2


def test_a_result_that_its_format_cannot_hold_is_kept_and_drawn(command, result):
    answer = command("speed", "triatomine", "--out", "run.tif", "--plot", "run.png")
    xr.testing.assert_equal(spread.open_result(rescued(answer, "result")), result)
    assert Path("run.png").exists()


def test_a_failed_figure_loses_no_result(command, result):
    answer = command("speed", "triatomine", "--plot", "run.gif")
    xr.testing.assert_equal(spread.open_result(rescued(answer, "result")), result)
    answer = command("speed", "triatomine", "--plot", "run.gif", "--out", "run.nc")
    assert (answer.returncode, "instead" in answer.stderr) == (2, False)
    xr.testing.assert_equal(spread.open_result("run.nc"), result)

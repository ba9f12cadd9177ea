"""What a newcomer is told."""

import sys
import tomllib
from pathlib import Path

import pytest

import spread
from spread._errors import EXTRAS


def test_an_extra_is_installed_by_what_it_brings(command, monkeypatch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert all(project["optional-dependencies"][extra] == [needed] for extra, needed in EXTRAS.items())
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert 'pip install "rasterio' in command("simulate", "plane", "--out", "map.tif").stderr


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("r = 30%", "0.3 for 30%"),
        ("r = .5", "digit on each side"),
        ("r = [1, 2.]", "digit on each side"),
        ("r = 0,5", "decimal point, not a comma"),
        ("r = 10 km", "without its unit"),
        ("r = 1/3", "quotation marks"),
        ("r = [{ a = 1, b = c }]", "quotation marks"),
        ("r = [[0, seeds], [1, 0]]", "quotation marks"),
        ('r = "a', "close the quotation"),
        ("r: 1", "name = value"),
        ("adult survival = 1", "name = value"),
        ("r = 1\nr = 2", "each key once"),
        ("[parameters]", "headed once"),
        ("r = [\n{ a = 1 }\n{ a = 2 }\n]", "comma after each item"),
        pytest.param(
            "r = { a = 1,\nb = 2 }",
            "on one line",
            marks=pytest.mark.skipif(sys.version_info >= (3, 15), reason="TOML 1.1 allows a line end in a table"),
        ),
        ("r = { a = 1 b = 2 }", "comma between the keys"),
        (r'r = "C:\data\m.csv"', "path with /"),
    ],
)
def test_a_slip_in_toml_gets_its_mend(text, mend, tmp_path):
    (tmp_path / "m.toml").write_text(f"[parameters]\n{text}\n")
    with pytest.raises(spread.ModelError, match=f"line .*{mend}"):
        spread.load(tmp_path / "m.toml")


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "m.csv").write_text("a,b\n0.5,1.5\n0.5,0.5\n")
    assert list(spread.load("~/m.csv").stages) == list(spread.read_table("~/m.csv")) == ["a", "b"]


def test_help_gives_the_options_of_the_verb_first(command):
    text = command("simulate", "--help").stdout
    assert text.index("--steps") < text.index("--plot") < text.index("--over") < text.index("--sheet")


def test_a_slip_in_the_words_names_the_option(command):
    assert "--over" in command("sweep", "ricker").stderr
    assert "its own --set" in command("speed", "ricker", "r=2").stderr


def test_a_sweep_of_runs_in_one_place_prints_their_ends(command):
    lines = command("simulate", "exponential_map", "--over", "r=1,2", "--steps", 3).stdout.splitlines()
    assert [line.split() for line in lines[2:5]] == [["r", "final[n]", "status"], ["1", "10", "OK"], ["2", "80", "OK"]]

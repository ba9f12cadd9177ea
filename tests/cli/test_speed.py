import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import spread


def modules_after(*words):
    script = "import sys\nfrom spread._cli.main import main\ntry: main()\nfinally: print(*sys.modules, file=sys.stderr)"
    answer = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, check=True)
    return set(answer.stderr.split())


def test_help_imports_nothing_heavy():
    assert not modules_after("--help") & {"jax", "numpy", "pandas", "xarray", "pydantic"}


def test_a_speed_imports_only_what_it_uses():
    unused = {
        "scipy.stats",
        "scipy.optimize",
        "matplotlib",
        "dask.array",
        "distributed",
        "netCDF4",
        "rasterio",
        "openpyxl",
    }
    # Some releases of xarray import dask.array to make any dataset, which we cannot prevent.
    script = "import sys, xarray; xarray.Dataset({'a': ('x', [1.0])}); print(*sys.modules)"
    by_xarray = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not modules_after("speed", "triatomine") & unused - set(by_xarray.split())


def test_one_speed_is_printed_with_its_units(command):
    answer = command("speed", "triatomine", "--set", "diapause=0.8")
    lines = [line.split() for line in answer.stdout.splitlines()]
    assert (answer.returncode, answer.stderr) == (0, "")
    assert ["speed", "17.03665", "m/week"] in lines
    assert ["status", "OK"] in lines


def test_a_sweep_is_printed_saved_and_drawn(command):
    answer = command("speed", "triatomine", "--over", "diapause=0:1:0.1", "--out", "speeds.csv", "--plot", "speeds.png")
    assert "speed (m/week)" in answer.stdout
    assert "11 sets: 10 OK, 1 NO_GROWTH" in answer.stdout
    table = pd.read_csv("speeds.csv").set_index("diapause")
    assert table.speed[[0.4, 1]].tolist() == pytest.approx([19.735628, 0])
    assert Path("speeds.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_valid_with_nan_and_infinity(command):
    text = command("examples", "triatomine").stdout.replace('type = "laplace"', 'type = "student_t"\ndf = 3')
    Path("fat.toml").write_text(text)
    answer = command("speed", "fat.toml", "--over", "lifetime_eggs=303,0.1,-1", "--json")
    document = json.loads(answer.stdout, parse_constant=pytest.fail)
    assert document["speed"] == ["Infinity", 0, None]
    assert document["status"] == ["ACCELERATING", "NO_GROWTH", "INVALID"]


def test_a_saved_result_runs_again(command):
    command("speed", "triatomine", "--set", "diapause=0.8", "--out", "first.nc")
    assert json.loads(command("speed", "first.nc", "--json").stdout)["speed"] == pytest.approx(17.036647)


def test_sensitivities_are_printed_by_parameter_and_entry(command):
    printed = command("speed", "triatomine", "--sensitivities").stdout
    row = next(line.split() for line in printed.splitlines() if line.split()[:1] == ["metres_per_day"])
    assert [float(cell) for cell in row[1:]] == pytest.approx([19.735628 / 3.33, 1, 0, 0])
    assert "matrix_elasticity" in printed


def test_every_listed_example_prints_a_scenario_that_loads(command):
    names = [line.split()[0] for line in command("examples").stdout.splitlines()]
    assert "triatomine" in names
    for name in names:
        Path("mine.toml").write_text(command("examples", name).stdout, encoding="utf-8")
        assert spread.load("mine.toml").to_dict() == spread.load(name).to_dict()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("speed triatomin", "did you mean 'triatomine'"),
        ("speed lost.toml", "lost.toml: no such file"),
        ("speed broken.toml", "broken.toml: not valid TOML"),
        ("speed triatomine --set diapause", "expected NAME=VALUE"),
        ("speed triatomine --set diapuase=1", "did you mean 'diapause'"),
        ("speed triatomine --set diapause=high", "unknown name 'high'"),
        ("speed triatomine --set diapause=2", "(juvenile -> adult): is -0.0259"),
        ("speed broken", "did you mean broken.toml?"),
        ("speed triatomine.toml", "the example is named triatomine"),
        ("speed .", "this is a folder"),
        ("speed triatomine --set diapause=0.1,step_days=1", "its own --set"),
        ("speed teasel --kernel laplace:1 --disperses *->* --set dispersal_scale=1,2", "--over"),
        ("examples triatomin", "did you mean 'triatomine'"),
    ],
)
def test_a_mistake_gets_one_line_and_exit_code_2(command, words, message):
    Path("broken.toml").write_text("[lifecycle\n")
    answer = command(*words.split())
    assert (answer.returncode, answer.stdout, answer.stderr.count("\n")) == (2, "", 1)
    assert message in answer.stderr


def test_a_plain_matrix_is_reported_by_its_growth_alone(command):
    Path("rabbits.csv").write_text("0,1\n1,1\n")
    printed = command("speed", "rabbits.csv", "--plot", "rabbits.png").stdout
    assert "growth_rate  1.618034" in printed and "growth_matrix_elasticity" in printed
    assert "speed_left" not in printed and "nothing moves" in printed

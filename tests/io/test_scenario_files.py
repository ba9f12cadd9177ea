import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import spread
from spread import ModelError

MATRIX = ",young,Old plant\nyoung,0.25,4\nOld plant,0.5,0\n"
SCENARIO = """title = "Cardère"
units = { distance = "m" }
[kernels.k]
type = "empirical"
distances = { file = "data/d.csv", column = "far m" }
[lifecycle]
matrix = ['data\\p.csv', { file = "data/f.xlsx", sheet = "F", kernel = "k" }]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/p.csv").write_text(MATRIX.replace(",4", ",0"))
    (tmp_path / "data/d.csv").write_text("near_km;far_m\n1;2,5\n2;7\n")
    labels = ["old_plant", "YOUNG"]
    pd.DataFrame([[0, 0], [4, 0]], labels, labels).to_excel(tmp_path / "data/f.xlsx", sheet_name="F")
    (tmp_path / "m.csv").write_text(MATRIX)
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["s.toml", "s.txt"])
def test_a_scenario_holds_the_files_that_it_names(folder, encoding, name):
    (folder / name).write_bytes(SCENARIO.replace("title =", "title\u00a0=").encode(encoding))
    model = spread.load(folder / name)
    stays, moves = model._structure.scenario.lifecycle.routes
    assert (model.title, model.stages) == ("Cardère", ("young", "Old plant"))
    assert (stays.fixed.tolist(), moves.fixed.tolist()) == ([[0.25, 0], [0.5, 0]], [[0, 4], [0, 0]])
    assert model.to_dict()["kernels"]["k"]["distances"] == [2.5, 7]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("sheet", "shete", r"lifecycle.matrix\[2\]: unknown key 'shete'; did you mean 'sheet'"),
        ("p.csv", "q.csv", r"lifecycle.matrix\[1\]: .*q.csv: no such file"),
        ("far m", "near km", "kernels.k.distances: .* is in km, and the model's distances are in m"),
        (', column = "far m"', "", "Give column beside file"),
        ('"Cardère"', "“Cardère”", "straight quotation marks"),
        ("data/d.csv", "data\\d.csv", "write a path with /"),
    ],
)
def test_faults_of_scenarios(folder, right, wrong, message):
    (folder / "s.toml").write_text(SCENARIO.replace(right, wrong), encoding="utf-8")
    with pytest.raises(ModelError, match=message):
        spread.load(folder / "s.toml")


def test_teasel_as_a_plain_matrix(command):
    matrix = np.array(spread.load("teasel").to_dict()["lifecycle"]["matrix"])
    np.savetxt("teasel.txt", matrix)
    result = json.loads(command("speed", "teasel.txt", "--json").stdout)
    right, left = (np.linalg.eig(each) for each in (matrix, matrix.T))
    stable, worth = (np.abs(each.eigenvectors[:, np.argmax(each.eigenvalues.real)]) for each in (right, left))
    sensitivity = np.outer(worth, stable) / (worth @ stable)
    assert result["growth_rate"] == pytest.approx(2.33388017, abs=1e-8)
    np.testing.assert_allclose(result["stable_structure"], stable / stable.sum())
    np.testing.assert_allclose(result["reproductive_value"], worth * stable.sum() / (worth @ stable))
    np.testing.assert_allclose(result["growth_matrix_sensitivity"], sensitivity)
    np.testing.assert_allclose(result["growth_matrix_elasticity"], sensitivity * matrix / 2.33388017, rtol=1e-6)


def test_a_speed_with_no_scenario_over_a_table_of_sets(folder, command):
    (folder / "sets.csv").write_text("label;Dispersal scale\nfar;1,500\n")
    words = ["speed", "m.csv", "--kernel", "laplace:15", "--disperses", "old plant->*", "--over", "sets.csv", "--json"]
    assert "(--decimal over=...)" in command(*words).stderr
    result = json.loads(command(*words, "--decimal", "over=,", "--units", "m/year").stdout)
    least = optimize.minimize_scalar(
        lambda s: np.log(np.linalg.eigvals([[0.25, 4 / (1 - (1.5 * s) ** 2)], [0.5, 0]]).max()) / s, bounds=(0.01, 0.66)
    )
    assert result["speed"] == [pytest.approx(least.fun)] and result["_meta"]["units"]["speed"] == "m/year"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("m.csv --kernel laplace:15", "say which entries disperse"),
        ("m.csv --disperses *->*", "say how far"),
        ("m.csv --kernel laplace:15 --disperses yung->*", "did you mean 'young'"),
        ("m.csv --kernel laplace:15 --disperses old_plant->old_plant", "the matrix is 0 there"),
        ("m.csv --kernel laplace:15 --disperses young-", "in quotes"),
        ("m.csv --kernel gamma:15 --disperses *->*", "expected gamma:SHAPE,SCALE"),
        ("m.csv --kernel laplace:1,5 --disperses *->*", "expected laplace:SCALE"),
        ("m.csv --kernel laplace:-1 --disperses *->*", "must be positive"),
        ("m.csv --kernel gamma:data/d.csv --disperses *->*", "(--column)"),
        ("m.csv --kernel gamma:data/d.csv --out data/d.csv", "this command reads that file"),
        ("triatomine --kernel laplace:15", "is for a matrix that has none"),
        ("triatomine --sheet A", "no data file is named here"),
        ("m.csv --range A1:B2 --sheet 2", "a text file has no sheets"),
    ],
)
def test_faults_of_the_command(folder, command, words, message):
    done = command("speed", *words.split())
    assert done.returncode == 2 and message in done.stderr

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spread
from spread import Status, _memory
from spread._cli.designs import read_over
from spread._study.study import Label, Study
from spread._sweep.design import build_design
from tests.support import toys


@pytest.fixture(scope="module")
def model():
    return spread.load("triatomine")


def blind_verb(model, over):
    """A verb that uses no parameter, and calls every set OK. It must never be handed a NaN."""

    def compute(chunk):
        assert all(np.isfinite(column).all() for column in chunk.swept.values())
        return {"y": chunk.rows + 0.5, "fine": chunk.rows >= 0, "status": 0 * chunk.rows}

    study = Study("toy", model, over, {})
    return study.label(study.run(toys.job(compute)), dict.fromkeys(["y", "fine"], Label((), "", "")), {})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.9:0.1", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]),
        ("0.3:-0.3:-0.15", [0.3, 0.15, 0, -0.15, -0.3]),
        ("0:1:0.35", [0, 0.35, 0.7]),
        ("1e-30:3e-30:1e-30", [1e-30, 2e-30, 3e-30]),
        ("2:2:1", [2]),
        ("log:0.001:100:6", [0.001, 0.01, 0.1, 1, 10, 100]),
        ("log:8:1:4", [8, 4, 2, 1]),
        (" 1, -2.5,1e3", [1, -2.5, 1000]),
        ("7", [7]),
    ],
)
def test_values_come_out_as_typed(text, values):
    assert read_over([f"a={text}"], ["a"])["a"].tolist() == values


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["diapause"], "NAME="),
        (["diapause="], "NAME="),
        (["sets.csv"], "no such file"),
        (["diapause=0:1"], "start:stop:step"),
        (["diapause=0:1:0"], "never leads"),
        (["diapause=1:0:0.1"], "never leads"),
        (["diapause=0,x"], "'x' is not a number"),
        (["diapause=0:inf:1"], "'inf' is not a number"),
        (["diapause=log:0:1:5"], "above 0"),
        (["diapause=log:1:10:0.5"], "how many"),
        (["diapause=1", "diapause=2"], "twice"),
        (["diapuase=1"], "did you mean 'diapause'"),
        (["diapause=0:1e300:1e-300"], "too many"),
        (["diapause=log:1:2:1e15"], "too many"),
        (["diapause=1:1e5:1", "step_days=1:1e5:1"], "100,000 x 100,000 sets are too many"),
    ],
)
def test_a_bad_design_gets_one_line(command, texts, message):
    answer = command("speed", "triatomine", *(word for text in texts for word in ("--over", text)))
    assert (answer.returncode, answer.stderr.count("\n")) == (2, 1)
    assert message in answer.stderr


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ([1, 2], "dict of lists"),
        ({"diapause": []}, "at least one"),
        ({"diapause": [[1, 2]]}, "flat list"),
        ({"diapause": [1j]}, "numbers"),
        ({"diapause": range(10**30)}, "too many"),
        (pd.DataFrame({"diapause": []}), "no rows"),
        (pd.DataFrame({"site": ["a"]}), "no column of numbers"),
        (pd.DataFrame({"diapause": ["0.1", "high"]}), "row 2 has 'high'"),
        (pd.DataFrame({"step_days": 7, "diapuase": ["0.1", "O.2"]}), "did you mean 'diapause'"),
        (pd.DataFrame([[1, 2]], columns=["diapause", "diapause"]), "two columns"),
    ],
)
def test_a_bad_over_is_named(model, over, message):
    with pytest.raises(spread.ModelError, match=message):
        blind_verb(model, over)


@pytest.fixture
def allocating_little(monkeypatch):
    """A machine with 32 GB free, of which the test may take 200 MB."""
    monkeypatch.setattr(_memory, "available_bytes", lambda: 32e9)
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


@pytest.mark.parametrize(
    "texts",
    [
        ["a=1:5e8:1"],
        ["a=1:0:-2e-9"],
        ["a=1e-30:5e-22:1e-30"],
        ["a=log:1:10:5e8"],
        ["a=1:4e8:1", "b=1,2"],
        ["a=1:3e4:1", "b=1:3e4:1"],
        ["sets.csv", "b=1:1e8:1"],
    ],
)
def test_a_huge_range_is_refused_before_it_is_made(texts, tmp_path, monkeypatch, allocating_little):
    monkeypatch.chdir(tmp_path)
    Path("sets.csv").write_text("a,c,d\n1,2,3\n4,5,6\n")
    with pytest.raises(spread.ModelError, match=r"sets would need .* use fewer values"):
        read_over(texts, "abcd")


@pytest.mark.parametrize(
    "values",
    [range(5 * 10**8), pd.RangeIndex(5 * 10**8), np.broadcast_to(1.0, 5 * 10**8)],
    ids=["range", "index", "view"],
)
def test_a_huge_lazy_list_is_refused_before_it_is_made(model, values, allocating_little):
    with pytest.raises(spread.ModelError, match="500,000,000 sets would need"):
        blind_verb(model, {"diapause": values})


def test_huge_samples_and_a_huge_range_in_a_model_are_refused(model, monkeypatch):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 32e9)
    uncertain = model.replace(uncertainty={"diapause": {"type": "uniform", "low": 0, "high": 1}})
    with pytest.raises(spread.ModelError, match="samples: expected a whole number"):
        spread.sample(uncertain, 5 * 10**8)
    with pytest.raises(spread.ModelError, match="use fewer values"):
        spread.Model(growth={"n": "a * n"}, parameters={"a": range(5 * 10**8)})


@pytest.mark.parametrize("values", [range(4), range(7, -9, -3), range(10**20, 3 * 10**20, 10**20)])
def test_a_python_range_gives_its_values(values):
    assert build_design({"a": values}).columns["a"].tolist() == [float(value) for value in values]


@pytest.mark.parametrize("missing", [np.nan, np.inf, None, pd.NA])
def test_a_row_that_lacks_a_value_is_invalid_even_if_unused(model, missing):
    result = blind_verb(model, pd.DataFrame({"diapause": [missing, 0.2, 0.3], "step_days": [5, 6, 7]}))
    assert result.status.values.tolist() == [Status.INVALID, Status.OK, Status.OK]
    np.testing.assert_array_equal(result.y, [np.nan, 1.5, 2.5])
    assert result.fine.values.tolist() == [False, True, True]
    assert result.step_days.values.tolist() == [5, 6, 7]
    assert not np.isfinite(result.diapause[0])


def test_a_missing_value_in_a_list_spoils_only_its_own_sets(model):
    result = blind_verb(model, {"diapause": [0.1, 0.2], "step_days": [5, np.nan, 7]})
    np.testing.assert_array_equal(result.y, [[0.5, np.nan, 2.5], [3.5, np.nan, 5.5]])
    assert blind_verb(model, {"diapause": [np.nan]}).status.item() == Status.INVALID


def test_a_tables_index_and_text_label_its_sets(model):
    table = pd.DataFrame({"diapause": [0.1, 0.2], "site": ["north", None], "id": [4, 9], "y": "high"}, ["p", "q"])
    result = blind_verb(model, table)
    assert result.sel(set="q").diapause == 0.2
    assert [result[name].values.tolist() for name in ("site", "id", "y_label")] == [["north", ""], [4, 9], ["high"] * 2]
    assert blind_verb(model, table.set_index(["site", "diapause"])).diapause.attrs["swept"]


def test_a_table_file_is_crossed_with_a_list_and_counted_by_status(command):
    Path("sets.csv").write_text("Site;Diapause\nnorth;0,4\nsouth;\neast;1\n")
    words = ["speed", "triatomine", "--over", "sets.csv", "--over", "metres_per_day=3.33,6.66"]
    answer = json.loads(command(*words, "--json").stdout)
    assert answer["Site"] == ["north", "north", "south", "south", "east", "east"]
    assert answer["speed"] == [pytest.approx(19.7356, abs=1e-4), pytest.approx(2 * 19.7356, abs=1e-4), None, None, 0, 0]
    assert "6 sets: 2 OK, 2 NO_GROWTH, 2 INVALID" in command(*words).stdout
    assert "reads that file" in command(*words, "--out", "sets.csv").stderr

"""The three verbs' refusals, commands, files and figures."""

import json
import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spread
from spread._steady import programs
from spread._steady.setup import prepare, steady_job
from spread._study.study import Study
from tests.support.exporting import cuda_obstacles

QUOTA = spread.load("harvest_quota")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (spread.load("triatomine"), "has space; use speed"),
        (QUOTA.replace(growth={"n": "n * (sin(t) - n)"}), "depends on t.*simulate"),
        (QUOTA.replace(patches={"count": 501}), "up to 500 densities"),
        (spread.load("delayed_logistic").replace(pulses=[{"period": 1, "set": {"n": "n / 2"}}]), "lag.*simulate"),
        (spread.load("ricker").replace(environment={"states": [{"r": 1}], "order": "cycle"}), "environment"),
        (QUOTA.replace(initial={"n": -1}), "initial.n"),
    ],
)
def test_models_that_are_refused(model, words):
    with pytest.raises(spread.ModelError, match=words):
        spread.equilibria(model)


@pytest.mark.parametrize("verb", [spread.threshold, spread.branches])
@pytest.mark.parametrize(
    ("name", "interval", "options", "words"),
    [
        ("delt", (0, 1), {}, "did you mean 'delta'"),
        ("delta", (1, 1), {}, "two different finite ends"),
        ("delta", (0, np.inf), {}, "two different finite ends"),
        ("delta", 3, {}, "two numbers"),
        ("spare", (0, 1), {}, "no rate depends on spare"),
        ("delta", (0, 1), {"over": {"delta": [1]}}, "cannot be swept"),
        ("delta", (0, 1), {"precision": "float32"}, "needs float64"),
    ],
)
def test_requests_that_are_refused(verb, name, interval, options, words):
    with pytest.raises(spread.ModelError, match=words):
        verb(QUOTA.replace(parameters={"spare": 1}), name, interval, **options)


@pytest.mark.parametrize(("example", "name"), [("pulsed_patch", "p"), ("delayed_logistic", "tau"), ("ricker", "r")])
def test_the_programs_export_for_cuda_and_the_job_pickles(example, name):
    study = Study("threshold", spread.load(example), None, {})
    setup = prepare(study, name, (0.1, 0.2))
    job = pickle.loads(pickle.dumps(steady_job(setup, partial(print), batch_width=1, listed=1)))

    def everything(chunk):
        numbers, structure = job.compute(chunk)["numbers"].T, study.structure
        return (
            programs.linearised(structure, setup.exact, name, {}, numbers, numbers[:2], *[numbers[0]] * 3),
            programs.run_from_start(structure, setup.rough, {}, numbers, numbers[0]),
        )

    assert cuda_obstacles(SimpleNamespace(compute=everything), study.shared) == []


def test_the_threshold_command_takes_a_negative_end(command):
    done = command("threshold", "harvest_quota", "delta", "-1e0", 30, "--over", "K=100,200", "--json")
    answer = json.loads(done.stdout)
    assert answer["threshold"] == pytest.approx([12.5, 25]) and answer["kind"] == ["fold", "fold"]


def test_the_branches_command_prints_bifurcations_and_saves_points(command):
    done = command("branches", "harvest_quota", "delta", 0, 20, "--out", "points.csv")
    assert "12.5 fold" in done.stdout
    points = pd.read_csv("points.csv")
    np.testing.assert_allclose(points["state[n]"] * (1 - points["state[n]"] / 100) / 2, points["value"], atol=1e-9)
    assert not points.columns.str.startswith(("threshold", "kind")).any()


def test_the_equilibria_command_prints_each_with_its_stability(command):
    rows = [line.split()[:3] for line in command("equilibria", "harvest_quota").stdout.splitlines()]
    assert ["1", "20", "False"] in rows and ["2", "80", "True"] in rows


@pytest.mark.parametrize("quota", [8, 20])
@pytest.mark.parametrize("over", [None, {"K": [100, 120]}])
def test_results_are_saved_and_drawn_even_when_empty(tmp_path, quota, over):
    along = "delta", (quota, 25)
    for result in (
        spread.equilibria(QUOTA.with_parameters(delta=quota), over=over),
        spread.threshold(QUOTA, *along, over=over),
        spread.branches(QUOTA, *along, over=over),
    ):
        spread.save(result, tmp_path / "result.nc")
        xr.testing.assert_equal(spread.open_result(tmp_path / "result.nc"), result)
        assert spread.plot(result).axes[0].get_xlabel() in ("n", "K", "delta")


def test_stable_branches_are_solid_and_unstable_ones_dashed():
    axes = spread.plot(spread.branches(QUOTA, "delta", (0, 20))).axes[0]
    heights = {line.get_linestyle(): line.get_ydata() for line in axes.lines}
    assert (np.nanmin(heights["-"]), np.nanmax(heights["-"])) == pytest.approx((50, 100))
    assert (np.nanmin(heights["--"]), np.nanmax(heights["--"])) == pytest.approx((0, 50))

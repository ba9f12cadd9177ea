import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import spread
from spread import ModelError, Status

TIMES = np.linspace(0.5, 12, 24)


def logistic(t, r, capacity):
    return capacity / (1 + (capacity / 2 - 1) * np.exp(-r * t))


GROWTH = spread.Model(
    units={"time": "day"},
    parameters={"r": 0.4, "K": 60},
    growth={"n": "r * n * (1 - n / K)"},
    initial={"n": 2},
)
COUNTS = pd.DataFrame({"time": TIMES, "n": logistic(TIMES, 0.8, 100) + np.random.default_rng(1).normal(0, 3, 24)})
MAP = spread.Model(parameters={"R": 1.1, "n0": 3}, lifecycle={"stages": ["n"], "matrix": [["R"]]}, initial={"n": "n0"})


def test_estimates_and_errors_are_those_of_scipy_on_the_closed_form(tmp_path):
    fit = spread.fit_parameters(GROWTH, COUNTS, ["r", "K"])
    values, covariance = optimize.curve_fit(logistic, TIMES, COUNTS["n"], [1, 90])
    assert fit.status == Status.OK
    np.testing.assert_allclose(fit.estimate, values, rtol=1e-4)
    np.testing.assert_allclose(fit.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert (abs(fit.estimate - [0.8, 100]) < 3 * fit.standard_error).all()
    spread.save(fit, tmp_path / "fit.nc")
    assert spread.load(tmp_path / "fit.nc").parameters["K"] == fit.estimate[1]
    assert len(spread.plot(fit).axes[0].lines) == 2


def test_dates_are_counted_from_the_start():
    dated = COUNTS.assign(time=pd.Timestamp(2020, 3, 1) + pd.to_timedelta(TIMES, unit="D"))
    fit = spread.fit_parameters(GROWTH, dated, ["r", "K"], start="2020-03-01")
    np.testing.assert_allclose(fit.time, TIMES)


def test_parameters_that_cannot_be_told_apart_are_named():
    model = MAP.replace(parameters={"gain": 1, "unused": 3}, lifecycle={"matrix": [["gain * R"]]})
    counts = {"step": [1, 2, 3, 4, 5, 6], "n": [6.1, 12, 23, 49, 95, 193]}
    fit = spread.fit_parameters(model, counts, ["R", "n0", "gain", "unused"])
    assert fit.status == Status.NOT_CONVERGED
    assert np.isinf(fit.standard_error).values.tolist() == [True, False, True, True]
    assert "R and gain cannot be told apart" in fit.notes and "nothing of unused" in fit.notes


def test_lognormal_noise_on_a_map_is_a_regression_of_logs(command, tmp_path):
    years = np.arange(1, 13)
    counts = 5 * 1.5**years * np.random.default_rng(2).lognormal(0, 0.2, 12)
    pd.DataFrame({"Year": 2000 + years, "N": counts}).to_csv("n.csv", sep=";", decimal=",", index=False)
    (tmp_path / "m.toml").write_text(
        'parameters = { R = 1.1, n0 = 3 }\nlifecycle = { stages = ["n"], matrix = [["R"]] }\ninitial = { n = "n0" }'
    )
    words = "fit-parameters m.toml n.csv --parameters R,n0=0:50 --noise lognormal --out fit.json"
    assert "give that of the model's start" in command(*words.split()).stderr
    assert command(*words.split(), "--start", 2000).returncode == 0
    fit, (line, covariance) = spread.open_result("fit.json"), np.polyfit(years, np.log(counts), 1, cov=True)
    np.testing.assert_allclose(fit.estimate, np.exp(line), rtol=1e-6)
    np.testing.assert_allclose(fit.standard_error, np.exp(line) * np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_each_quantity_has_its_own_noise_and_degrees_of_freedom():
    model = MAP.replace(
        parameters={"m0": 1}, lifecycle={"stages": ["n", "m"], "matrix": [[1, 0], [0, 1]]}, initial={"m": "m0"}
    )
    counts = pd.DataFrame({"n": np.random.default_rng(0).normal(5, 1, 20), "m": [70, 90, 95] + [np.nan] * 17})
    fit = spread.fit_parameters(model, counts.assign(step=range(20)), ["n0", "m0"])
    intervals = stats.t.interval(0.95, counts.count() - 1, counts.mean(), counts.sem())
    np.testing.assert_allclose([fit.low, fit.high], intervals, rtol=1e-5)
    with pytest.raises(ModelError, match=r"more than 2 value\(s\) of m"):
        spread.fit_parameters(model, counts.assign(step=range(20))[1:], ["n0", "m0"])


def test_an_estimate_at_the_end_of_its_range_is_not_ok():
    fit = spread.fit_parameters(MAP, {"step": [1, 2, 3, 4], "n": [6.1, 12, 23, 49]}, {"R": (1, 1.5)})
    assert fit.status == Status.NOT_CONVERGED and "end of its range" in fit.notes


def invasion_by_direct_sums(growth, sigma, steps):
    x = np.arange(-600, 601) / 4
    density, kernel = np.where(x == 0, 4.0, 0), np.exp(-((x[480:-480] / sigma) ** 2) / 2)
    for step in range(1, steps + 1):
        density = np.convolve(growth * density / (1 + density), kernel / kernel.sum(), "same")
        last = np.flatnonzero(density >= 0.05)[-1]
        yield step, x, density, np.interp(0.05, density[[last + 1, last]], x[[last + 1, last]])


def test_dispersal_and_growth_are_recovered_from_noisy_fronts_and_densities():
    noise, rows = np.random.default_rng(3).normal, []
    for step, x, density, front in invasion_by_direct_sums(2.5, 3, 15):
        rows.append({"step": step, "front": front + noise(0, 0.5)})
        if step % 5 == 0:
            rows += [{"step": step, "x": x[at], "n": density[at] + noise(0, 0.05)} for at in range(600, 840, 15)]
    model = spread.Model(
        parameters={"R": 1.8, "sigma": 2},
        kernels={"k": {"type": "gaussian", "sigma": "sigma"}},
        lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "R / (1 + n)", "kernel": "k"}]},
        space={"bounds": [-120, 120], "dx": 0.25},
        initial={"n": {"at": 0, "amount": 1}},
        front={"threshold": 0.05},
    )
    fit = spread.fit_parameters(model, pd.DataFrame(rows), ["R", "sigma"])
    assert fit.status == Status.OK and (fit.standard_error < 0.05).all()
    assert (abs(fit.estimate - [2.5, 3]) < 3 * fit.standard_error).all()
    np.testing.assert_allclose(fit.noise_sd, [0.5, 0.05], rtol=0.4)


@pytest.mark.parametrize(
    ("table", "parameters", "options", "message"),
    [
        ({"time": [1, 2], "m": [1, 2]}, "R", {}, r"no column is headed front, total or a stage \(n\)"),
        ({"time": [1, 2], "front": [1, 2]}, "R", {}, "has no front"),
        ({"time": [1, 2], "x": [0, 1], "n": [1, 2]}, "R", {}, "do not vary by x"),
        ({"time": [1, 2.5], "n": [1, 2]}, "R", {}, "record 2: 2.5 is between two steps"),
        ({"time": [1, 2], "n": [1, 2]}, "R", {"start": 2}, "before the model's start"),
        ({"time": [1, 2], "n": [1, 2]}, ["R", "n0"], {}, "need more than 2"),
        ({"time": [1, 2], "n": [0, 2]}, "R", {"noise": "lognormal"}, "above 0"),
        ({"time": [1, 2], "n": [1, 2]}, "r", {}, "did you mean 'R'"),
        ({"time": [1, 2], "n": [1, 2]}, {"R": (2, 3)}, {}, "outside its range"),
    ],
)
def test_faults_are_named(table, parameters, options, message):
    with pytest.raises(ModelError, match=message):
        spread.fit_parameters(MAP, table, parameters, **options)

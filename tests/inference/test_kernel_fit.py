import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spread
from spread import ModelError
from spread._numerics.kernels.distance_laws import LAWS

GAMMA = np.random.default_rng(0).gamma(3, 2, 400)


def estimates(fit, family):
    return fit.estimate.sel(family=family).dropna("parameter").to_series().to_dict()


def test_the_distance_families_agree_with_scipy():
    fit = spread.fit_kernels(GAMMA)
    (a, _, scale), (mu, _, shape), (sdlog, _, median) = (
        law.fit(GAMMA, floc=0) for law in (stats.gamma, stats.invgauss, stats.lognorm)
    )
    assert estimates(fit, "gamma") == pytest.approx({"shape": a, "scale": scale})
    assert estimates(fit, "wald") == pytest.approx({"mean": mu * shape, "shape": shape})
    assert estimates(fit, "lognormal") == pytest.approx({"meanlog": np.log(median), "sdlog": sdlog})
    assert fit.aic.sel(family="gamma") == pytest.approx(4 - 2 * stats.gamma.logpdf(GAMMA, a, 0, scale).sum())
    assert fit.standard_error.sel(family="lognormal", parameter="meanlog") == pytest.approx(sdlog / 20, rel=1e-4)
    assert (np.diff(fit.aic) >= 0).all() and "understates the tail" in fit.notes


@pytest.mark.parametrize(
    ("family", "values", "marginal"),
    [
        ("gaussian", (2,), stats.norm(0, 2)),
        ("laplace", (2,), stats.laplace(0, 2)),
        ("exponential_power", (2, 0.6), stats.gennorm(0.6, 0, 2)),
        ("exponential_power", (2, 3), stats.gennorm(3, 0, 2)),
        ("student_t", (2, 3), stats.t(3, 0, 2)),
    ],
)
def test_a_line_kernel_is_the_marginal_of_the_distances_it_is_fitted_to(family, values, marginal):
    law, r = LAWS[family], 1.5 * np.cosh(np.linspace(0, np.arccosh(marginal.isf(1e-11)), 4001))
    density = np.exp(law.log_density(r, *values))
    assert integrate.simpson(density / np.pi, x=np.arccosh(r / 1.5)) == pytest.approx(marginal.pdf(1.5), rel=1e-5)
    assert integrate.simpson(density, x=r) == pytest.approx(-np.diff(law.survival(r[[0, -1]], *values))[0], rel=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1e5])
def test_a_known_kernel_is_recovered_in_any_unit(unit):
    rng = np.random.default_rng(1)
    distances = 3 * unit * np.sqrt(2 * rng.exponential(size=3000)) * rng.rayleigh(size=3000)
    fit = spread.fit_kernels(distances, families=["laplace", "exponential_power", "gaussian"])
    assert fit.family[-1] == "gaussian"
    assert estimates(fit, "laplace")["scale"] == pytest.approx(3 * unit, rel=0.04)
    assert estimates(fit, "exponential_power")["shape"] == pytest.approx(1, abs=0.08)


def test_a_fat_best_fit_is_announced():
    fit = spread.fit_kernels(np.random.default_rng(2).lognormal(0, 1.5, 500), families=["lognormal", "gamma"])
    assert fit.fat_tailed.values.tolist() == [True, False] and "lognormal, is fat-tailed" in fit.notes


def test_zeros_are_censored_and_not_dropped():
    rounded = np.round(np.random.default_rng(3).gamma(0.7, 3, 300), 1)
    a, _, scale = stats.gamma.fit(stats.CensoredData(rounded[rounded > 0], left=0.05 + rounded[rounded == 0]), floc=0)
    fit = spread.fit_kernels(rounded, families="gamma")
    assert estimates(fit, "gamma") == pytest.approx({"shape": a, "scale": scale}, rel=1e-3)
    assert "taken as less than 0.05" in fit.notes


def test_counts_repeat_their_distances():
    table = pd.DataFrame({"plot id": range(4), "Distance (m)": [1, 2, 4, 9], "seeds": [5, 3, 0, 1]})
    with pytest.raises(ModelError, match='counts = "seeds"'):
        spread.fit_kernels(table)
    fit = spread.fit_kernels(table, counts="seeds", families="wald")
    assert fit.observed.values.tolist() == [1] * 5 + [2] * 3 + [9] and fit.observed.units == "m"


def test_the_printed_block_loads(command, tmp_path):
    pd.DataFrame({"a": GAMMA, "b": 1.0}).to_excel("d.xlsx", sheet_name="Seeds", index=False)
    done = command("fit", "d.xlsx", "--column", "a", "--sheet", "Seeds", "--families", "gamma,wald", "--plot", "f.png")
    block = tomllib.loads(done.stdout[done.stdout.rindex("[parameters]") :])
    model = spread.load(block | {"lifecycle": {"matrix": {"rates": [[2]], "kernel": "dispersal"}}})
    assert model.parameters["dispersal_shape"] == pytest.approx(stats.gamma.fit(GAMMA, floc=0)[0], rel=1e-6)
    np.testing.assert_allclose(model.to_dict()["uncertainty"]["dispersal"]["distances"], GAMMA)
    assert (tmp_path / "f.png").exists()
    assert (
        json.loads(command("fit", "d.xlsx", "--column", "a", "--families", "wald", "--json").stdout)["status"] == "OK"
    )


@pytest.mark.parametrize(
    ("distances", "options", "message"),
    [
        ([1, 2, -3, 4, 5], {}, "record 3.*negative"),
        ([1, 2, np.inf, 4, 5], {}, "record 3.*not a number"),
        ([1, 2, 3], {}, "at least 5"),
        ([2] * 9, {}, "not all alike"),
        ("d.csv", {}, "read_table"),
        ({"a": GAMMA, "b": GAMMA}, {}, r"which column.*a, b"),
        (GAMMA, {"families": ["gama"]}, "did you mean 'gamma'"),
    ],
)
def test_faults_are_named(distances, options, message):
    with pytest.raises(ModelError, match=message):
        spread.fit_kernels(distances, **options)

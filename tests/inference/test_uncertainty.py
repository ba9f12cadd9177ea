import json

import numpy as np
import pytest
from scipy import optimize, special, stats

import spread
from spread import ModelError, Status
from spread._inference.summaries import quantile_bounds, quantiles, sobol_indices
from spread._model.resampling import resampled

DISTANCES = np.random.default_rng(0).rayleigh(3, 200)
GAUSSIAN = spread.Model(
    parameters={"R": 2, "sigma": 3},
    kernels={"k": {"type": "gaussian", "sigma": "sigma"}},
    lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "R", "kernel": "k"}]},
)


def uniform(low, high):
    return {"type": "uniform", "low": low, "high": high}


def test_samples_are_seeded_nested_and_even():
    model = GAUSSIAN.replace(uncertainty={"R": uniform(0, 1)})
    drawn = spread.sample(model, 256)
    assert drawn[:100].equals(spread.sample(model, 100)) and not drawn.equals(spread.sample(model, 256, seed=1))
    assert spread.sample(model.replace(run={"seed": 1}), 9).equals(spread.sample(model, 9, seed=1))
    assert (np.histogram(drawn["R"], 256, (0, 1))[0] == 1).all()


def test_quantiles_and_the_chance_of_no_invasion():
    model = GAUSSIAN.replace(uncertainty={"R": uniform(0.5, 3)})
    result = spread.uncertainty(spread.speed, model, samples=2048)
    expected = 3 * np.sqrt(2 * np.log(np.maximum(0.5 + 2.5 * result.probability, 1)))
    np.testing.assert_allclose(result.speed_quantile, expected, rtol=3e-3)
    assert result.no_invasion == pytest.approx(0.2, abs=1e-3) and result.failed == 0
    np.testing.assert_array_equal(result.R, spread.sample(model, 2048)["R"])


def test_sobol_indices_of_a_product(tmp_path):
    model = GAUSSIAN.replace(uncertainty={"R": uniform(0.5, 3), "sigma": uniform(0.1, 5)})
    result = spread.uncertainty(spread.speed, model, samples=2048)
    u = (np.arange(10**5) + 0.5) / 10**5
    a, b = np.sqrt(2 * np.log(np.maximum(0.5 + 2.5 * u, 1))), 0.1 + 4.9 * u
    alone, both = np.array([a.var() * b.mean() ** 2, b.var() * a.mean() ** 2]), a.var() * b.var()
    np.testing.assert_allclose(result.first_order, alone / (alone.sum() + both), atol=0.01)
    np.testing.assert_allclose(result.total_effect, (alone + both) / (alone.sum() + both), atol=0.01)
    assert len(spread.plot(result).axes) == 2
    spread.save(result, tmp_path / "u.nc")
    assert spread.open_result(tmp_path / "u.nc").total_effect.equals(result.total_effect)


def test_failed_sets_are_counted_and_bound_the_quantiles():
    model = GAUSSIAN.replace(uncertainty={"R": uniform(2, 3), "sigma": uniform(-1, 3)})
    result = spread.uncertainty(spread.speed, model, samples=256)
    assert result.failed == 64 == (result.status == Status.INVALID).sum() and "64 of 256 sets" in result.notes
    median = result.sel(probability=0.5)
    assert median.speed_at_least < median.speed_quantile < median.speed_at_most
    assert result.speed_at_most[-1] == np.inf and result.total_effect.isnull().all()


def test_infinite_speeds_count_in_quantiles_and_stop_the_indices():
    values, shares = np.array([0, 1, 2, np.inf]), np.array([0.1, 0.5, 0.7, 0.99])
    assert quantiles(values, shares).tolist() == [0, 1.5, np.inf, np.inf]
    assert quantile_bounds(values, shares)[0].tolist() == [0, 1.5, np.inf, np.inf]
    runs = np.random.default_rng(0).random((4, 128))
    runs[2, 5] = np.inf
    assert "infinite" in sobol_indices(runs, "speed").caution and np.isnan(sobol_indices(runs, "speed")[0]).all()


def test_resamples_draw_with_replacement():
    drawn = resampled(np.arange(200), np.arange(2001), np)
    assert (drawn[0] == np.arange(200)).all()
    assert np.mean([len(set(row)) for row in drawn[1:]]) == pytest.approx(200 * (1 - 0.995**200), rel=0.003)
    assert drawn[1:].mean(axis=1).std() == pytest.approx(np.arange(200).std() / 200**0.5, rel=0.05)


def test_the_bootstrap_of_a_fitted_family_reaches_the_speed():
    model = GAUSSIAN.replace(uncertainty={"k": {"type": "bootstrap", "distances": DISTANCES}})
    result = spread.uncertainty(spread.speed, model, samples=2048)
    scipys = stats.bootstrap(
        [DISTANCES], lambda r, axis: np.sqrt(np.mean(r**2, axis) * np.log(2)), method="percentile", rng=0
    ).confidence_interval
    np.testing.assert_allclose(result.speed_quantile[[0, -1]], scipys, rtol=0.006)


def test_the_bootstrap_of_an_empirical_kernel_from_the_command(command, tmp_path):
    np.savetxt("d.csv", DISTANCES)
    (tmp_path / "m.csv").write_text("2\n")
    done = command("speed", "m.csv", "--kernel", "empirical:d.csv", "--samples", 64, "--json")
    result = json.loads(done.stdout)
    for number, speed in zip(result["dispersal_resample"][:3], result["speed"][:3], strict=True):
        drawn = resampled(DISTANCES, number, np)
        least = optimize.minimize_scalar(lambda s, r=drawn: np.log(2 * special.i0(s * r).mean()) / s, bounds=(0.01, 3))
        assert speed == pytest.approx(least.fun, rel=1e-7)
    assert len(set(result["speed"])) == 64 and "longest distance" in result["_meta"]["notes"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({}, r"add \[uncertainty\]"),
        ({"uncertainty": {"sigma": {"type": "bootstrap"}}}, "under a kernel's name"),
        ({"uncertainty": {"k": {"type": "bootstrap"}}}, "distances: is missing"),
        ({"uncertainty": {"k": {"type": "bootstrap", "distances": [1, 2]}}}, "at least 5"),
        ({"uncertainty": {"k": {"type": "bootstrap", "distances": DISTANCES}, "sigma": uniform(1, 2)}}, "elsewhere"),
        (
            {"uncertainty": {"k": {"type": "bootstrap"}}, "kernels": {"k": {"type": "empirical", "distances": [1]}}},
            'resample = "k_resample"',
        ),
    ],
)
def test_faults_are_named(sections, message):
    with pytest.raises(ModelError, match=message):
        spread.sample(GAUSSIAN.replace(**sections), 8)

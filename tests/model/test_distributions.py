import numpy as np
import pytest
from scipy import stats

from spread import ModelError
from spread._model.sections.distributions import Distribution

U = (np.arange(20_000) + 0.5) / 20_000


@pytest.mark.parametrize("name", ["normal", "lognormal", "beta", "gamma"])
def test_mean_and_sd_are_those_of_the_values(name):
    values = Distribution.read({"type": name, "mean": 0.4, "sd": 0.1}).quantile(U)
    assert (values.mean(), values.std()) == pytest.approx((0.4, 0.1), rel=1e-3)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"type": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        ({"type": "loguniform", "low": 1, "high": 30}, stats.loguniform(1, 30)),
        ({"type": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
        ({"type": "lognormal", "meanlog": -1, "sdlog": 0.5}, stats.lognorm(0.5, scale=np.exp(-1))),
        ({"type": "gamma", "shape": 2, "scale": 3}, stats.gamma(2, scale=3)),
        ({"type": "normal", "mean": 1, "sd": 2, "low": 0, "high": 2}, stats.truncnorm(-0.5, 0.5, 1, 2)),
        ({"type": "weibull_min", "c": 2, "scale": 3}, stats.weibull_min(2, scale=3)),
        ({"type": "poisson", "mu": 3}, stats.poisson(3)),
        ({"type": "randint", "low": 1, "high": 4}, stats.randint(1, 4)),
        ({"type": "geom", "p": 0.3, "low": 3}, stats.geom(0.3, loc=2)),
    ],
)
def test_quantiles_are_scipys(given, expected):
    np.testing.assert_allclose(Distribution.read(given).quantile(U), expected.ppf(U), rtol=1e-9)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (3, "expected a distribution"),
        ({"type": "normall", "mean": 1, "sd": 1}, "did you mean 'normal'"),
        ({"type": "normal", "mean": 1, "sigma": 1}, "takes mean and sd"),
        ({"type": "normal", "mean": 1, "sd": 0}, "sd must be positive"),
        ({"type": "normal", "mean": "r", "sd": 1}, "mean must be a finite number"),
        ({"type": "normal", "mean": 0, "sd": 1, "low": 9}, "almost none"),
        ({"type": "uniform", "low": 2, "high": 1}, "less than high"),
        ({"type": "uniform", "low": 0.5}, "takes low and high"),
        ({"type": "beta", "mean": 0.5, "sd": 0.6}, "sd below"),
        ({"type": "weibull_min", "scale": 1}, "takes c"),
        ({"type": "weibull_min", "c": -1}, "does not allow"),
    ],
)
def test_faults_are_named(given, message):
    with pytest.raises(ModelError, match=message):
        Distribution.read(given)

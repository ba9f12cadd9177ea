import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import spread
from spread import Status
from spread._numerics.kernels.families import FAMILIES
from spread._sweep.devices import computing

DISTANCES = np.array([0, 0.4, 1.1, 2.5, 3, 7.5, 19])
LAWS = {"wald": ((3.0, 2.0), stats.invgauss(1.5, scale=2)), "gamma": ((0.7, 4.0), stats.gamma(0.7, scale=4))}
POLES = {"wald": 1 / 9, "gamma": 1 / 4, "empirical": 2}


def log_mgf(family, s):
    """log E[I0(s·R)], straight from the density of the distance."""
    if family == "empirical":
        return np.log(special.i0(s * DISTANCES).mean())
    law, edges = LAWS[family][1], [0, *np.geomspace(0.01, 60 / (POLES[family] - s), 6)]

    def integrand(r):
        return special.i0e(s * r) * np.exp(s * r + law.logpdf(r))

    return np.log(integrate.tanhsinh(integrand, edges[:-1], edges[1:], rtol=1e-13).integral.sum())


def parameters_of(family):
    return (DISTANCES,) if family == "empirical" else LAWS[family][0]


def scalar_model(family, **keys):
    lifecycle = {"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "R", "kernel": "k"}]}
    return spread.Model(parameters={"R": 2}, kernels={"k": {"type": family, **keys}}, lifecycle=lifecycle)


@pytest.mark.parametrize("family", POLES)
def test_generating_functions_are_those_of_the_marginal(family):
    s = POLES[family] * np.array([0.003, 0.3, 0.9, 0.999])
    with computing():
        found = jax.jit(jax.vmap(lambda s: FAMILIES[family].log_mgf(s, *parameters_of(family))))(s)
    np.testing.assert_allclose(found, [log_mgf(family, each) for each in s], rtol=1e-7)


@pytest.mark.parametrize(
    ("family", "parameters", "law"),
    [*((name, *rest) for name, rest in LAWS.items()), ("lognormal", (0.5, 0.8), stats.lognorm(0.8, scale=np.exp(0.5)))],
)
def test_tails_are_those_of_a_random_bearing(family, parameters, law):
    x = np.array([0.5, 5, 60])
    with computing():
        found = jax.jit(lambda x: FAMILIES[family].tail(x, *parameters))(x)
    expected = integrate.tanhsinh(lambda r, x: law.pdf(r) * np.arccos(x / r) / np.pi, x, np.inf, args=(x,)).integral
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "keys"),
    [("wald", {"mean": 3, "shape": 2}), ("gamma", {"shape": 0.7, "scale": 4})],
)
def test_speeds_are_those_of_quadrature(family, keys):
    rates = [1.05, 2]
    result = spread.speed(scalar_model(family, **keys), over={"R": rates})
    for rate, speed in zip(rates, result.speed.values, strict=True):
        least = optimize.minimize_scalar(
            lambda s, rate=rate: (np.log(rate) + log_mgf(family, s)) / s,
            bounds=(1e-3, POLES[family] * (1 - 1e-6)),
            options={"xatol": 1e-9},
        )
        assert speed == pytest.approx(least.fun, rel=1e-8)
    assert not result.status.any()


def test_a_lognormal_kernel_accelerates():
    result = spread.speed(scalar_model("lognormal", meanlog=-1, sdlog=0.5))
    assert (result.status, result.speed) == (Status.ACCELERATING, np.inf)

"""The distribution of the distance travelled in the plane under each family of kernels, for fitting on the host.

A kernel k(x) on the line stands for the isotropic kernel with that marginal, as it does in a simulation. By the
inverse Abel transform, its distance R has P(R > r) = −2 ∫ k'(x)·√(x² − r²) dx over x > r.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from spread._numerics.quadrature import double_exponential_rule

Function = Callable[..., np.ndarray]  # takes distances, and then the parameters in the catalogue's order
Values = tuple[float, ...]


class Law(NamedTuple):
    log_density: Function
    survival: Function
    guess: Callable[[np.ndarray], Values]  # starting values, from the positive distances
    is_fat: Callable[..., bool] = lambda *values: False  # whether it has no generating function
    guess_is_best: bool = False  # the guess maximises the likelihood
    second_within: tuple[float, float] | None = None  # bounds on the shape; beyond them it is in effect another family


def _wald_log_density(r: np.ndarray, mean: float, shape: float) -> np.ndarray:
    return np.log(shape / (2 * np.pi * r**3)) / 2 - shape * (r / mean - 1) ** 2 / (2 * r)


def _wald_survival(r: np.ndarray, mean: float, shape: float) -> np.ndarray:
    root = np.sqrt(shape / r)
    mirrored = np.exp(2 * shape / mean + special.log_ndtr(-root * (1 + r / mean)))
    return np.maximum(special.ndtr(root * (1 - r / mean)) - mirrored, 0)


def _gamma_log_density(r: np.ndarray, shape: float, scale: float) -> np.ndarray:
    return shape * np.log(r / scale) - r / scale - np.log(r) - special.gammaln(shape)


def _gamma_mle(r: np.ndarray) -> Values:
    """Newton's method in 1/shape on log(shape) − ψ(shape) = gap, which is nearly linear there."""
    gap = np.log(r.mean()) - np.log(r).mean()
    shape = 1 / (2 * gap)
    for _ in range(8):
        residual = np.log(shape) - special.digamma(shape) - gap
        shape = 1 / (1 / shape + residual / (shape - shape**2 * special.zeta(2, shape)))
    return shape, r.mean() / shape


def _laplace_mle(r: np.ndarray) -> Values:
    """The score is zero where the mean of z·K1(z)/K0(z) is 2, with z = r/scale. Each term is in (z, z + 1/2)."""

    def residual(scale: float) -> float:
        z = r / r.mean() / scale
        return float(np.mean(z * special.k1e(z) / special.k0e(z))) - 2

    return (r.mean() * optimize.brentq(residual, 0.49, 0.67),)


def _lognormal_log_density(r: np.ndarray, meanlog: float, sdlog: float) -> np.ndarray:
    return -(((np.log(r) - meanlog) / sdlog) ** 2) / 2 - np.log(r * sdlog * np.sqrt(2 * np.pi))


def _student_log_density(r: np.ndarray, scale: float, df: float) -> np.ndarray:
    return np.log(r / scale**2) - (df / 2 + 1) * np.log1p((r / scale) ** 2 / df)


def _log_power_mean(z: np.ndarray, shape: float, exponent: float) -> np.ndarray:
    """log of the integral of exp(−w − t)·((1 + t/w)^(2/shape) − 1)^exponent over t > 0, over Γ(1 + 1/shape).

    Here w = z^shape. The integral is smooth in log z, so it is taken at a few points and interpolated.
    """
    nodes, weights = double_exponential_rule()
    log_z, reach = np.log(z), 40 + 6 / shape
    knots = np.linspace(log_z.min() - 0.1, log_z.max() + 0.1, 48)
    growth = 2 / shape * np.logaddexp(0, np.log(reach * nodes) - shape * knots[:, None])
    logs = exponent * (growth + np.log(-np.expm1(-growth) + 1e-300)) - reach * nodes
    highest = logs.max(axis=1)
    integrals = np.nan_to_num(highest + np.log(reach * np.sum(weights * np.exp(logs - highest[:, None]), axis=1)))
    return CubicSpline(knots, integrals)(log_z) - z**shape - special.gammaln(1 + 1 / shape)


LAWS = {
    "gaussian": Law(
        lambda r, sigma: np.log(r / sigma**2) - (r / sigma) ** 2 / 2,
        lambda r, sigma: np.exp(-((r / sigma) ** 2) / 2),
        lambda r: (np.sqrt(np.mean(r**2) / 2),),
        guess_is_best=True,
    ),
    "laplace": Law(
        lambda r, scale: np.log(r / scale**2 * special.k0e(r / scale)) - r / scale,
        lambda r, scale: r / scale * special.k1(r / scale),
        _laplace_mle,
        guess_is_best=True,
    ),
    "exponential_power": Law(
        lambda r, scale, shape: _log_power_mean(r / scale, shape, -0.5) - np.log(scale),
        lambda r, scale, shape: r / scale * np.exp(_log_power_mean(r / scale, shape, 0.5)),
        lambda r: (r.mean() * 2 / np.pi, 1.0),
        is_fat=lambda scale, shape: shape < 1,
        second_within=(0.1, 10),
    ),
    "student_t": Law(
        _student_log_density,
        lambda r, scale, df: np.exp(-df / 2 * np.log1p((r / scale) ** 2 / df)),
        lambda r: (float(np.median(r)) * 0.75, 3.0),
        is_fat=lambda *values: True,
        second_within=(0.05, 200),
    ),
    "wald": Law(
        _wald_log_density, _wald_survival, lambda r: (r.mean(), 1 / np.mean(1 / r - 1 / r.mean())), guess_is_best=True
    ),
    "gamma": Law(
        _gamma_log_density, lambda r, shape, scale: special.gammaincc(shape, r / scale), _gamma_mle, guess_is_best=True
    ),
    "lognormal": Law(
        _lognormal_log_density,
        lambda r, meanlog, sdlog: special.ndtr((meanlog - np.log(r)) / sdlog),
        lambda r: (np.log(r).mean(), np.log(r).std()),
        is_fat=lambda *values: True,
        guess_is_best=True,
    ),
}

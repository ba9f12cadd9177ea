"""Kernels given by the distance R travelled on a uniformly random bearing θ.

Along a line the displacement is X = R·cos θ, so

    M(s) = E[exp(s·X)] = E[I0(s·R)],    P(X > x) = (1/π) ∫ P(R > x / cos θ) dθ over (0, π/2).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc, i0e, log_ndtr, logsumexp, ndtr

from spread._numerics.kernels.line import Family
from spread._numerics.quadrature import even_rule, peak_rule


class Distance(Family):
    cost = 600
    has_density = False  # the marginal is infinite at 0 if short moves are common
    has_costly_tail = True

    def log_distance_mgf(self, fraction: Array, remainder: Array, *parameters: Any) -> Array:
        """log E[exp(s·R)] at s = fraction·pole. `remainder` is 1 − fraction, without cancellation."""
        raise NotImplementedError

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        """E[I0(s·R)] is the mean over θ of E[exp(s·cos θ·R)], which peaks at θ = 0."""
        nodes, weights = peak_rule()
        angle, z = nodes * jnp.pi / 2, s / self.pole(*parameters)
        along = z * jnp.cos(angle)
        forward = self.log_distance_mgf(along, (1 - z) + 2 * z * jnp.sin(angle / 2) ** 2, *parameters)
        backward = self.log_distance_mgf(-along, 1 + along, *parameters)
        return _log_mean_exp(jnp.concatenate([forward, backward]), jnp.tile(weights, 2) / 2)

    def tail(self, x: Array, *parameters: Any) -> Array:
        def add(sum_so_far: Array, node: tuple[Any, Any]) -> tuple[Array, None]:
            return sum_so_far + node[1] * self.survival(x / jnp.cos(node[0] * jnp.pi / 2), *parameters), None

        return jax.lax.scan(add, jnp.zeros_like(x), even_rule(12))[0] / 2


def _log_mean_exp(exponents: Array, weights: Any) -> Array:
    near_zero = jnp.log1p(jnp.sum(weights * jnp.expm1(jnp.minimum(exponents, 2))))
    return jnp.where(exponents.max() < 1, near_zero, logsumexp(exponents, b=weights))


class Wald(Distance):
    """The inverse Gaussian: R has density √(shape / 2πr³)·exp(−shape·(r/mean − 1)² / 2r)."""

    def pole(self, *parameters: Any) -> Any:
        mean, shape = parameters
        return shape / (2 * mean**2)

    def deviation(self, *parameters: Any) -> Any:
        mean, shape = parameters
        return jnp.sqrt((mean**2 + mean**3 / shape) / 2)

    def core(self, *parameters: Any) -> Any:
        return parameters[0] / 2**0.5

    def log_distance_mgf(self, fraction: Array, remainder: Array, *parameters: Any) -> Array:
        mean, shape = parameters
        return shape / mean * fraction / (1 + jnp.sqrt(remainder))

    def survival(self, r: Array, *parameters: Any) -> Array:
        mean, shape = parameters
        root = jnp.sqrt(shape / r)
        lead = log_ndtr(root * (1 - r / mean))
        rest = 2 * shape / mean + log_ndtr(-root * (1 + r / mean))
        return jnp.exp(lead) * -jnp.expm1(jnp.minimum(rest - lead, 0))


class Gamma(Distance):
    """R has density proportional to r^(shape − 1)·exp(−r/scale)."""

    def pole(self, *parameters: Any) -> Any:
        return 1 / parameters[1]

    def deviation(self, *parameters: Any) -> Any:
        shape, scale = parameters
        return scale * jnp.sqrt(shape * (shape + 1) / 2)

    def log_distance_mgf(self, fraction: Array, remainder: Array, *parameters: Any) -> Array:
        return -parameters[0] * jnp.where(fraction < 0.5, jnp.log1p(-jnp.minimum(fraction, 0.6)), jnp.log(remainder))

    def survival(self, r: Array, *parameters: Any) -> Array:
        shape, scale = parameters
        return gammaincc(shape, r / scale)


class Lognormal(Distance):
    """log R is normal, with mean `meanlog` and standard deviation `sdlog`."""

    cost = 1

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        return jnp.zeros_like(s)  # defined at s = 0 alone

    def pole(self, *parameters: Any) -> Any:
        return 0.0

    def deviation(self, *parameters: Any) -> Any:
        meanlog, sdlog = parameters
        return jnp.exp(meanlog + sdlog**2) / 2**0.5

    def core(self, *parameters: Any) -> Any:
        return jnp.exp(parameters[0]) / 2**0.5

    def survival(self, r: Array, *parameters: Any) -> Array:
        meanlog, sdlog = parameters
        return ndtr((meanlog - jnp.log(r)) / sdlog)


class Empirical(Distance):
    """Each of the observed distances is equally likely."""

    has_costly_tail = False  # it has a corner at each distance

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        z = s * parameters[0]
        quarter = jnp.minimum(z, 0.2) ** 2 / 4
        series = jnp.log1p(quarter * (1 + quarter / 4 * (1 + quarter / 9 * (1 + quarter / 16 * (1 + quarter / 25)))))
        return _log_mean_exp(jnp.where(z < 0.15, series, z + jnp.log(i0e(z))), 1 / z.size)

    def deviation(self, *parameters: Any) -> Any:
        return jnp.sqrt(jnp.mean(parameters[0] ** 2) / 2)

    def survival(self, r: Array, *parameters: Any) -> Array:
        (distances,) = parameters
        return 1 - jnp.searchsorted(jnp.sort(distances), r, side="right") / distances.size

    def smooth_survival(self, r: Array, width: Array, *parameters: Any) -> Array:
        distances = jnp.sort(parameters[0])
        from_each = jnp.append(jnp.cumsum(distances[::-1])[::-1], 0)
        first, last = (jnp.searchsorted(distances, r + side * width / 2) for side in (-1, 1))
        partly = (from_each[first] - from_each[last] - (last - first) * (r - width / 2)) / width
        return (distances.size - last + partly) / distances.size

    def tail(self, x: Array, *parameters: Any) -> Array:
        def add(sum_so_far: Array, distance: Array) -> tuple[Array, None]:
            within = x < distance
            return sum_so_far + jnp.where(within, jnp.arccos(jnp.where(within, x / distance, 0)), 0), None

        (distances,) = parameters
        return jax.lax.scan(add, jnp.zeros_like(x), distances)[0] / (jnp.pi * distances.size)

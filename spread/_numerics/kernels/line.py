"""Symmetric kernels k(x) on a line, and their moment generating functions M(s) = ∫ k(x)·exp(s·x) dx.

Every method takes one parameter set, in the catalogue's order.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc, gammaincc, gammaln, logsumexp, ndtr

from spread._numerics.quadrature import double_exponential_rule


class Family:
    """A family of kernels. The defaults are those of a kernel that moves nothing."""

    cost = 1  # array elements that are needed to compute one value of M(s)
    is_smooth = False  # sampling the density at grid points preserves its mass and variance
    has_density = True  # its density is finite everywhere
    has_costly_tail = False  # it takes a quadrature, and is smooth enough to interpolate

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        """log E[exp(s·X)] for 0 <= s < pole, accurate for small s too."""
        return jnp.zeros_like(s)

    def mgf(self, s: Array, *parameters: Any) -> Array:
        return jnp.exp(self.log_mgf(s, *parameters))

    def pole(self, *parameters: Any) -> Any:
        """The s beyond which the generating function is infinite: 0 for a fat tail."""
        return jnp.inf

    def deviation(self, *parameters: Any) -> Any:
        """The standard deviation, or a typical distance in a family that may have none."""
        return 0.0

    def variance(self, *parameters: Any) -> Any:
        """0 if there is none."""
        return self.deviation(*parameters) ** 2

    def core(self, *parameters: Any) -> Any:
        """The finest distance that a grid must resolve."""
        return self.deviation(*parameters)

    def density(self, x: Array, *parameters: Any) -> Array:
        raise NotImplementedError

    def tail(self, x: Array, *parameters: Any) -> Array:
        """P(X > x) for x >= 0, to a small relative error however far out."""
        return jnp.zeros_like(x)

    def survival(self, r: Array, *parameters: Any) -> Array:
        """P(R > r) for the distance R of the isotropic kernel in the plane that has this marginal."""
        raise NotImplementedError

    def smooth_survival(self, r: Array, width: Array, *parameters: Any) -> Array:
        """`survival`, with any jump spread over `width`."""
        return self.survival(r, *parameters)


class Laplace(Family):
    """k(x) = exp(−|x|/scale) / (2·scale), and M(s) = 1 / (1 − scale²·s²)."""

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        return -jnp.log1p(-((s * parameters[0]) ** 2))

    def mgf(self, s: Array, *parameters: Any) -> Array:
        return 1 / (1 - (s * parameters[0]) ** 2)

    def pole(self, *parameters: Any) -> Any:
        return 1 / parameters[0]

    def deviation(self, *parameters: Any) -> Any:
        return 2**0.5 * parameters[0]

    def density(self, x: Array, *parameters: Any) -> Array:
        return self.tail(jnp.abs(x), *parameters) / parameters[0]

    def tail(self, x: Array, *parameters: Any) -> Array:
        return jnp.exp(-x / parameters[0]) / 2

    def survival(self, r: Array, *parameters: Any) -> Array:
        return _power_survival(r / parameters[0], 1.0)


class Gaussian(Family):
    """k(x) = exp(−x²/2σ²) / (σ·√(2π)), and M(s) = exp(σ²·s²/2)."""

    is_smooth = True

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        return (s * parameters[0]) ** 2 / 2

    def deviation(self, *parameters: Any) -> Any:
        return parameters[0]

    def density(self, x: Array, *parameters: Any) -> Array:
        (sigma,) = parameters
        return jnp.exp(-((x / sigma) ** 2) / 2) / (sigma * (2 * jnp.pi) ** 0.5)

    def tail(self, x: Array, *parameters: Any) -> Array:
        return ndtr(-x / parameters[0])

    def survival(self, r: Array, *parameters: Any) -> Array:
        return jnp.exp(-((r / parameters[0]) ** 2) / 2)


class Uniform(Family):
    """k(x) = 1/2w for |x| < w, the half-width, and M(s) = sinh(w·s) / (w·s)."""

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        """log(sinh z / z), by its series where the closed form cancels."""
        z = s * parameters[0]
        square, large = jnp.minimum(z, 0.2) ** 2, jnp.maximum(z, 0.1)
        series = square / 6 * (1 + square / 20 * (1 + square / 42 * (1 + square / 72 * (1 + square / 110))))
        return jnp.where(z < 0.15, jnp.log1p(series), large + jnp.log(-jnp.expm1(-2 * large) / (2 * large)))

    def deviation(self, *parameters: Any) -> Any:
        return parameters[0] / 3**0.5

    def density(self, x: Array, *parameters: Any) -> Array:
        (half_width,) = parameters
        return (1 + jnp.sign(half_width - jnp.abs(x))) / (4 * half_width)

    def tail(self, x: Array, *parameters: Any) -> Array:
        return jnp.maximum(1 - x / parameters[0], 0) / 2

    def survival(self, r: Array, *parameters: Any) -> Array:
        rest = 1 - (r / parameters[0]) ** 2
        return jnp.where(rest > 0, jnp.sqrt(jnp.where(rest > 0, rest, 1)), 0)


class ExponentialPower(Family):
    """k(x) is proportional to exp(−|x/scale|^shape). M(s) is found by quadrature; a shape under 1 has none."""

    cost = 500

    def log_mgf(self, s: Array, *parameters: Any) -> Array:
        scale, shape = parameters
        z, shape = s * scale, jnp.maximum(shape, 1)
        whole = jnp.logaddexp(_log_half_line(z, shape), _log_half_line(-z, shape))
        # Below z = 0.02 the series in the even moments is exact to round-off, and keeps relative accuracy.
        order = jnp.arange(2.0, 12, 2)
        moments = jnp.exp(gammaln((order + 1) / shape) - gammaln(1 / shape) - gammaln(order + 1))
        series = jnp.log1p(jnp.sum(moments * jnp.minimum(z, 0.03) ** order))
        return jnp.where(z < 0.02, series, whole - jnp.log(2) - gammaln(1 + 1 / shape))

    def pole(self, *parameters: Any) -> Any:
        scale, shape = parameters
        return jnp.where(shape > 1, jnp.inf, jnp.where(shape == 1, 1 / scale, 0))

    def deviation(self, *parameters: Any) -> Any:
        scale, shape = parameters
        return scale * jnp.exp((gammaln(3 / shape) - gammaln(1 / shape)) / 2)

    def core(self, *parameters: Any) -> Any:
        """Near the mean distance, which a small shape puts far below the standard deviation."""
        scale, shape = parameters
        return scale * jnp.exp(gammaln(2 / shape) - gammaln(1 / shape)) * 1.25

    def density(self, x: Array, *parameters: Any) -> Array:
        scale, shape = parameters
        return jnp.exp(-(jnp.abs(x / scale) ** shape) - gammaln(1 + 1 / shape)) / (2 * scale)

    def tail(self, x: Array, *parameters: Any) -> Array:
        scale, shape = parameters
        return gammaincc(1 / shape, jnp.clip((x / scale) ** shape, jnp.finfo(x.dtype).tiny, 1e4)) / 2

    def survival(self, r: Array, *parameters: Any) -> Array:
        return _power_survival(r / parameters[0], parameters[1])


def _power_survival(r: Array, shape: Any) -> Array:
    """P(R > r) of the exponential power kernel with scale 1.

    X is uniform within ±G^(1/shape), with G gamma-distributed, so this is the uniform's survival averaged over G.
    """
    nodes, weights = (part[::2] for part in double_exponential_rule())
    start = r[..., None] ** shape
    excess = (40 + 6 / shape) * nodes
    integrand = jnp.exp(-start - excess) * jnp.sqrt(jnp.expm1(2 / shape * jnp.log1p(excess / start)))
    return r * (integrand @ weights) * 2 * (40 + 6 / shape) * jnp.exp(-gammaln(1 + 1 / shape))


def _log_half_line(z: Array, shape: Array) -> Array:
    """log of the integral of exp(z·t − t^shape) over t > 0, taken on each side of its peak."""
    fixed_z, fixed_shape = jax.lax.stop_gradient((z, shape))

    def exponent(t: Array) -> Array:
        return fixed_z * t - t**fixed_shape

    peak = jnp.where(fixed_z > 0, (jnp.abs(fixed_z) / fixed_shape) ** (1 / (fixed_shape - 1)), 0)
    sides = jnp.array([-1.0, 1.0])

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        t = peak + sides * jnp.exp(middle)
        inside = (t > 0) & (exponent(jnp.abs(t)) > exponent(peak) - 42)
        return jnp.where(inside, middle, bracket[0]), jnp.where(inside, bracket[1], middle)

    span = jnp.exp(jax.lax.fori_loop(0, 20, halve, (0 * sides - 40, 0 * sides + 60))[1])
    span = jnp.where(sides < 0, jnp.minimum(span, peak), span)[:, None]
    nodes, weights = double_exponential_rule()
    t = jnp.maximum(peak + sides[:, None] * span * nodes, 1e-30)
    return logsumexp(z * t - t**shape, b=span * weights)


class StudentT(Family):
    """k(x) is proportional to (1 + (x/scale)²/df)^(−(df + 1)/2): a fat tail, with no M(s)."""

    is_smooth = True

    def pole(self, *parameters: Any) -> Any:
        return 0.0

    def deviation(self, *parameters: Any) -> Any:
        return parameters[0]

    def variance(self, *parameters: Any) -> Any:
        scale, df = parameters
        return jnp.where(df > 2, scale**2 * df / jnp.where(df > 2, df - 2, 1), 0)

    def core(self, *parameters: Any) -> Any:
        scale, df = parameters
        return scale * jnp.minimum(jnp.sqrt(df), 1)

    def density(self, x: Array, *parameters: Any) -> Array:
        scale, df = parameters
        log_height = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(df * jnp.pi) / 2
        return jnp.exp(log_height - (df + 1) / 2 * jnp.log1p((x / scale) ** 2 / df)) / scale

    def tail(self, x: Array, *parameters: Any) -> Array:
        scale, df = parameters
        # JAX has no derivative of betainc in its shape. Only the mass beyond a whole grid is taken from here.
        return betainc(jax.lax.stop_gradient(df) / 2, 0.5, df / (df + (x / scale) ** 2)) / 2

    def survival(self, r: Array, *parameters: Any) -> Array:
        scale, df = parameters
        return (1 + (r / scale) ** 2 / df) ** (-df / 2)

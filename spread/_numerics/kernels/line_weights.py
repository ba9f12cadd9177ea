"""Kernels as weights on a grid: weights[j] is the probability of moving j cells.

The conservative weights integrate k over each cell, and are adjusted to keep the kernel's mass, mean and variance.
A speed then has an error of order dx⁴, or dx² (see `grid_order` in the catalogue). The trapezoid weights are
dx·k(j·dx), with no adjustment.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.kernels.line import Family, Laplace

NEGLIGIBLE_MASS, _NEGLIGIBLE_VARIANCE = 1e-6, 1e-3  # shares of a kernel, beyond its last weight
_KNOTS, _NEAREST_KNOT = 512, 1e-5  # of a table of the tail; the nearest is in cells


class Geometric(NamedTuple):
    """A Laplace kernel on a grid: height·exp(−decay·|j|), plus `centre` at j = 0, then moved by the drift."""

    height: Array
    decay: Array
    centre: Array
    shift: Array  # whole cells
    split: tuple[Array, Array]  # the weights of moving `shift` and `shift` + 1 cells

    def log_mgf(self, tilt: Array) -> Array:
        """log Σ weights[j]·exp(tilt·j), with `tilt` per cell."""
        still = self.height * jnp.sinh(self.decay) / (jnp.cosh(self.decay) - jnp.cosh(tilt)) + self.centre
        return jnp.log(still * (self.split[0] + self.split[1] * jnp.exp(tilt))) + tilt * self.shift

    def weights(self, offsets: Array) -> Array:
        def still(j: Array) -> Array:
            return self.height * jnp.exp(-self.decay * jnp.abs(j)) + jnp.where(j == 0, self.centre, 0)

        return self.split[0] * still(offsets - self.shift) + self.split[1] * still(offsets - self.shift - 1)


def geometric(scale: Array, drift: Array, dx: Array, trapezoid: bool) -> Geometric:
    decay, shift = dx / scale, jnp.floor(drift / dx)
    part = drift / dx - shift
    if trapezoid:
        split = jnp.sinh((1 - part) * decay) / jnp.sinh(decay), jnp.sinh(part * decay) / jnp.sinh(decay)
        return Geometric(decay / 2, decay, 0 * decay, shift, split)
    # The tail keeps its true decay rate, which keeps the pole of M(s). The centre holds the remaining mass.
    variance = 2 / decay**2 - part * (1 - part)
    mass = 2 * variance * jnp.sinh(decay / 2) ** 2
    return Geometric(mass * jnp.tanh(decay / 2), decay, 1 - mass, shift, (1 - part, part))


def offsets_within(reach: int) -> Array:
    return jnp.arange(-reach, reach + 1, dtype=float)


def line_weights(
    family: Family, parameters: Sequence[Any], drift: Array, dx: Array, reach: int, trapezoid: bool
) -> Array:
    """The weights of moves from −`reach` to `reach` cells. Mass that goes further is left out."""
    offsets = offsets_within(reach)
    if isinstance(family, Laplace):
        return geometric(parameters[0], drift, dx, trapezoid).weights(offsets)
    if not parameters:
        return jnp.maximum(1 - jnp.abs(offsets - drift / dx), 0)
    if trapezoid:
        return dx * family.density(offsets * dx - drift, *parameters)

    tail = _tail_function(family, parameters, dx, reach + jnp.abs(drift) / dx, reach)

    def between(edges: Array) -> Array:
        tails = tail(jnp.maximum(jnp.abs(edges), 1e-9 * dx))
        low, high = tails[:-1], tails[1:]
        return jnp.maximum(
            jnp.where(edges[:-1] >= 0, low - high, jnp.where(edges[1:] < 0, high - low, 1 - low - high)), 0
        )

    if family.is_smooth:
        inside = between(jnp.array([-1, 1]) * (reach + 0.5) * dx - drift)[0]
        return with_mass(family.density(offsets * dx - drift, *parameters), inside)
    edges = jnp.arange(-reach - 0.5, reach + 1) * dx
    return moment_matched(
        lambda stretch, centre: between((edges - centre[0]) * stretch),
        [offsets * dx],
        drift[None],
        family.variance(*parameters),
        tail(jnp.maximum((reach + 0.5) * dx + jnp.array([-1, 1]) * drift, 1e-9 * dx)).sum(),
    )


def _tail_function(
    family: Family, parameters: Sequence[Any], dx: Array, furthest: Array, reach: int
) -> Callable[[Array], Array]:
    """P(X > x), up to about `furthest` cells. A smooth tail that takes a quadrature is interpolated in a table."""
    if not family.has_costly_tail or 12 * reach < _KNOTS:
        return lambda x: family.tail(x, *parameters)
    # With the exponential factor taken out, the logarithm of the tail is nearly a low polynomial of log x.
    pole, first = family.pole(*parameters), jax.lax.stop_gradient(jnp.log(_NEAREST_KNOT * dx))
    spacing = jax.lax.stop_gradient(jnp.log(2 * (furthest + 1) * dx) - first) / (_KNOTS - 1)
    knots = jnp.exp(first + spacing * jnp.arange(_KNOTS))
    tails, tiny = family.tail(knots, *parameters), jnp.finfo(knots.dtype).tiny
    is_held = tails > tiny**0.95
    logs = jnp.log(jnp.where(is_held, tails, 1)) + pole * knots

    def tail(x: Array) -> Array:
        index = jnp.clip((jnp.log(x) - first) / spacing, 0, _KNOTS - 1)
        at = jnp.clip(index.astype(jnp.int32) - 1, 0, _KNOTS - 4)
        u = index - at
        # Lagrange's cubic through four knots.
        cubic = (u - 2) * (u - 3) * (logs[at + 1] * u / 2 - logs[at] * (u - 1) / 6)
        cubic += u * (u - 1) * (logs[at + 3] * (u - 2) / 6 - logs[at + 2] * (u - 3) / 2)
        return jnp.where(is_held[at + 3], jnp.exp(jnp.minimum(cubic - pole * x, 0)), 0)

    return tail


def with_mass(weights: Array, mass: Any) -> Array:
    present = weights.sum()
    return weights * (mass / jnp.where(present > 0, present, 1))


def moment_matched(
    integrate_cells: Callable[[Array, Array], Array],
    positions: Sequence[Array],
    mean: Array,
    variance: Array,
    mass_beyond: Array,
) -> Array:
    """Weights whose kernel is narrowed and moved just enough to undo what the cells add to its moments.

    `integrate_cells(stretch, centre)` integrates the kernel over cells, and `positions` are those of the cells
    along each axis. The moments of a truncated kernel are biased, so they are matched only if the `mass_beyond`
    the cells is negligible, and so is its share of the variance, which under a fat tail can be far larger.
    """
    holds_all_mass = mass_beyond < NEGLIGIBLE_MASS
    holds_variance = (
        holds_all_mass & (mass_beyond * positions[0].max() ** 2 < _NEGLIGIBLE_VARIANCE * variance) & (variance > 0)
    )
    variance = jnp.where(holds_variance, variance, 1)

    def improve(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        stretch, centre, _weights = state
        weights = integrate_cells(stretch, centre)
        shares = with_mass(weights, 1)
        means = jnp.stack([jnp.sum(shares * along) for along in positions])
        found = sum(jnp.sum(shares * (along - own) ** 2) for along, own in zip(positions, means, strict=True))
        change = jnp.sqrt(jnp.where(holds_variance, found / len(positions) / variance, 1))
        return (
            stretch * jnp.clip(change, 0.9, 1.1),
            centre + jnp.where(holds_all_mass, mean - means, 0),
            weights,
        ), None

    blank = jnp.zeros(jnp.broadcast_shapes(*(along.shape for along in positions)))
    return jax.lax.scan(improve, (jnp.ones_like(variance), mean, blank), length=6)[0][2]

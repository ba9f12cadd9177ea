"""The minimum of κ(s)/s over s > 0, for a convex κ with κ(0) > 0: the tangent through the origin.

The minimum is the root of s·κ'(s) − κ(s), which rises from −κ(0). It is sought in u, where
s = 1 / (exp(−u) + 1/pole), as the root of log(1 + (s·κ' − κ)/κ(0)). That function is close to a straight line
both for small s and beside a pole, so a bracketed secant method needs few steps on any scale.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_STEPS_OF_PURE_SECANT = 10


class Tangent(NamedTuple):
    point: Array  # s at the minimum
    slope: Array  # the minimum of κ(s)/s
    converged: Array
    at_limit: Array  # the minimum is at the pole, or at infinity, to within round-off
    at_corner: Array  # κ has no derivative there
    extra: Any  # whatever else `curve` returned at that point


class _Search(NamedTuple):
    u: Array
    last_u: Array
    last_residual: Array
    low: Array
    high: Array
    steps: Array
    found: Tangent


def tangent(
    curve: Callable[[Array, Any], tuple[Array, Array, Any]],
    at_zero: Array,
    guess: Array,
    pole: Array,
    wanted: Array,
    extra: Any,
    most_steps: int = 200,
    noise: float = 0,
) -> Tangent:
    """Search a batch of curves at once. `curve(s, extra)` gives κ, κ' and the next `extra`, any pytree.

    `guess` is a rough s, `pole` the s beyond which κ is infinite (perhaps infinity itself), and members
    that are not `wanted` count as converged. Round-off in κ is taken to be eps·(|κ| + `noise`). `at_zero` is κ(0).
    """
    eps = float(jnp.finfo(at_zero.dtype).eps)
    tolerance = eps**0.62
    # Without a pole, κ/s is within round-off of its limit once s is this far beyond the guess.
    limit = jnp.log(jnp.where(jnp.isfinite(pole), pole, guess) / (64 * eps))

    def step(search: _Search) -> _Search:
        u = search.u
        s = 1 / (jnp.exp(-u) + 1 / pole)
        value, slope, extra = curve(s, search.found.extra)
        excess = s * slope - value
        residual = jnp.where(jnp.isfinite(excess), jnp.log(jnp.maximum(1 + excess / at_zero, eps)), jnp.inf)
        low, high = jnp.where(residual < 0, u, search.low), jnp.where(residual < 0, search.high, u)
        round_off = 4 * eps * (jnp.abs(value) + noise)
        on_root = (jnp.abs(residual) < tolerance) | (jnp.abs(excess) < round_off)
        at_limit = ((residual < 0) & (u >= limit)) | (on_root & (eps * jnp.abs(value) > 1e-3 * at_zero))
        is_bracket_closed = high - low < 8 * eps * jnp.maximum(jnp.abs(u), 1)
        done = on_root | at_limit | is_bracket_closed | ~wanted | search.found.converged

        gradient = jnp.where(search.steps == 0, 2, (residual - search.last_residual) / (u - search.last_u))
        longest_step = 2.0 + 2 * search.steps
        secant = jnp.where(
            (gradient > 0) & jnp.isfinite(gradient), -residual / gradient, -jnp.sign(residual) * longest_step
        )
        proposal = jnp.minimum(u + jnp.clip(secant, -longest_step, longest_step), limit)
        stalled = (search.steps >= _STEPS_OF_PURE_SECANT) & (search.steps % 2 == 0)
        bisect = jnp.isfinite(high - low) & (stalled | ~((proposal > low) & (proposal < high)))
        proposal = jnp.where(bisect, (low + high) / 2, proposal)

        at_corner = is_bracket_closed & (jnp.abs(excess) > 1e-3 * at_zero + 1e3 * eps) & (s < 0.999 * pole)
        found = Tangent(s, value / s, done, at_limit, at_corner, extra)
        return _Search(jnp.where(done, u, proposal), u, residual, low, high, search.steps + 1, found)

    zero = jnp.zeros_like(at_zero)
    no = zero > 0
    start = jnp.minimum(jnp.log(guess), limit)
    search = _Search(
        start,
        zero,
        zero,
        zero - jnp.inf,
        zero + jnp.inf,
        jnp.array(0),
        Tangent(zero, zero, no, no, no, extra),
    )
    found = jax.lax.while_loop(lambda now: ~now.found.converged.all() & (now.steps < most_steps), step, search).found
    return found._replace(converged=found.converged & jnp.isfinite(found.slope))

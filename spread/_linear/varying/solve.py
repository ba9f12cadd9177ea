"""The speed in a changing environment: c* = min over s > 0 of κ(s)/s, with κ as in `matrix_sequence`.

As in a constant environment, only a communicating class of stages that grows by itself carries a wave, so each class
is solved alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._linear.varying.matrix_sequence import MatrixSequence, RateSummary
from spread._numerics import stacks
from spread._numerics.waves.minimise import tangent
from spread._numerics.waves.reducible import choose

_SIGN_ERRORS = 3  # standard errors from 0, beyond which the sign of κ(0) is trusted
_DRIFT_ERRORS = 6  # standard errors between the two halves of the sequences, beyond which κ has not converged
_DRIFT_TOLERANCE = 1e-4  # a relative difference between the halves that is always accepted
_LEAST_SHARE = 1e-6  # of the growth; a kernel that contributes less may not be in use at all
_MOST_MEMORY = 0.03  # the share of a change in the initial vector that may remain in the growth of a sequence


class Estimate(NamedTuple):
    mean: Array
    error: Array
    converged: Array


class FastestFront(NamedTuple):
    """Arrays are (direction,): to the right, and if any kernel drifts, to the left."""

    speed: Array  # minus infinity if nothing grows
    error: Array
    decay_rate: Array
    is_smooth: Array  # the minimum is interior, so dc/ds = 0 there
    entries: Array  # (direction, to, from): the class that carries the front


class Waves(NamedTuple):
    growth: Estimate  # of the logarithm of the growth rate
    growth_entries: Array  # (to, from): the class that grows fastest
    front: FastestFront
    growing: Array  # (stage,): whether its class grows
    is_reliable: Array


def estimate(growth: Array) -> Estimate:
    """The mean over sequences and its standard error, from the result of `MatrixSequence.growth`."""
    mean, count = growth[0].mean(), growth.shape[1]
    if count == 1:
        return Estimate(mean, jnp.zeros_like(mean), jnp.array(True))
    drift = growth[2] - growth[1]
    error, drift_error = (own.std(ddof=1) / count**0.5 for own in (growth[0], drift))
    allowed = _DRIFT_ERRORS * drift_error + _DRIFT_TOLERANCE * jnp.abs(mean) + 16 * jnp.finfo(mean.dtype).eps
    dead = mean == -jnp.inf
    return Estimate(mean, jnp.where(dead, 0, error), dead | (jnp.abs(drift.mean()) <= allowed))


def tilted_growth(sequence: MatrixSequence, entries: Array, s: Array, sign: Any = 1.0) -> Array:
    """κ(s), to the right (`sign` is 1) or to the left (−1)."""
    return sequence.growth(entries, lambda matrix: matrix.facing(sign).log_mgfs(s[None]))


def _growth_and_share(sequence: MatrixSequence, entries: Array, pole: Array) -> tuple[Estimate, Array]:
    """κ(0), and the share of it that passes through the kernels with this pole.

    κ has not converged if it still depends on the initial vector, as when lineages never or hardly mix.
    """
    uneven = jnp.sin(2.4 * jnp.arange(len(entries)) + 1)

    def changed(by: Array) -> Array:
        return sequence.growth(entries, lambda m: jnp.where(m.poles() <= pole * (1 + 1e-5), by[0], 0), by[1] * uneven)

    directions = jnp.eye(2)[: 1 + (sequence.sample is not None)]
    growth, changes = jax.vmap(lambda own: jax.jvp(changed, (jnp.zeros(2),), (own,)), out_axes=(None, 0))(directions)
    found = estimate(growth)
    if sequence.sample is not None:
        memory = jnp.abs(changes[1, 0]).mean() * len(sequence.states) * sequence.lengths.mean()
        found = found._replace(converged=found.converged & (memory < _MOST_MEMORY))
    return found, changes[0, 0].mean()


def _solve_class(
    sequence: MatrixSequence, summary: RateSummary, entries: Array, signs: Array
) -> tuple[Estimate, Array, FastestFront, Array]:
    pole = summary.pole.min(where=entries, initial=jnp.inf)
    square = summary.square.max(where=entries, initial=0)
    growth, share = _growth_and_share(sequence, entries, pole)
    # Allow for rounding at each step, so that a life cycle that only replaces itself does not count as growing.
    grows = (growth.mean > 16 * jnp.finfo(pole.dtype).eps) & summary.valid
    moves, fat = square > 0, pole == 0
    searched = grows & moves & ~fat
    # A stage may be absent in the season when its kernel applies. That kernel's pole then does not bound s.
    pole_is_real = (share > _LEAST_SHARE) | (summary.always == summary.sometimes).all(where=entries)

    def one_way(sign: Array) -> tuple[FastestFront, Array]:
        def curve(s: Array, _: Estimate) -> tuple[Array, Array, Estimate]:
            value, slope = jax.jvp(lambda s: tilted_growth(sequence, entries, s, sign), (s,), (jnp.ones_like(s),))
            return value[0].mean(), slope[0].mean(), estimate(value)

        guess = jnp.where(searched, jnp.sqrt(2 * growth.mean / square), 1)
        found = tangent(curve, growth.mean, guess, pole, searched, growth)
        at_pole = fat | (searched & (found.point > 0.999 * pole))
        unbounded = ~moves | (found.at_limit & jnp.isinf(pole))
        front = FastestFront(
            speed=jnp.where(grows, jnp.where(fat, jnp.inf, jnp.where(moves, found.slope, 0)), -jnp.inf),
            error=jnp.where(searched, found.extra.error / found.point, 0),
            decay_rate=jnp.where(fat, 0, jnp.where(unbounded, jnp.inf, found.point)),
            is_smooth=searched & ~found.at_limit & ~at_pole,
            entries=entries,
        )
        solved = ~searched | (found.converged & ~found.at_corner & found.extra.converged)
        return front, ~grows | (solved & (pole_is_real | ~at_pole))

    front, solved = jax.lax.map(one_way, signs)
    sign_is_known = jnp.abs(growth.mean) >= _SIGN_ERRORS * growth.error - 16 * jnp.finfo(pole.dtype).eps
    return growth, grows, front, solved.all() & growth.converged & sign_is_known


def solve_classes(sequence: MatrixSequence, summary: RateSummary, has_drift: bool) -> Waves:
    signs = jnp.array([1.0, -1.0][: 1 + has_drift])
    reaches = stacks.reachable(summary.sometimes[..., None])[..., 0]
    same = reaches & reaches.T

    def visit(state: tuple[Array, Waves]) -> tuple[Array, Waves]:
        untried, best = state
        rows = same[jnp.argmax(untried)]
        entries = rows[:, None] & rows[None] & summary.sometimes
        growth, grows, front, is_reliable = _solve_class(sequence, summary, entries, signs)
        leads = growth.mean > best.growth.mean
        return untried & ~rows, Waves(
            growth=choose(leads, growth, best.growth),
            growth_entries=jnp.where(leads, entries, best.growth_entries),
            front=jax.vmap(choose)(front.speed > best.front.speed, front, best.front),
            growing=best.growing | (rows & grows),
            is_reliable=best.is_reliable & is_reliable,
        )

    zero, yes, zeros, no_entry = jnp.zeros(()), jnp.array(True), jnp.zeros_like(signs), jnp.zeros_like(same)
    no_front = FastestFront(zeros - jnp.inf, zeros, zeros, zeros > 0, jnp.stack([no_entry] * len(signs)))
    none = Waves(Estimate(zero - jnp.inf, zero, yes), no_entry, no_front, no_entry[0], yes)
    on_a_loop = (same & summary.sometimes).any(axis=1) & summary.valid
    found = jax.lax.while_loop(lambda state: state[0].any(), visit, (on_a_loop, none))[1]
    # One growing class that feeds another can outrun both, which is not solved here.
    feeds = (reaches & ~same & found.growing[:, None] & found.growing[None]).any()
    matters = (summary.square > 0).any() & (found.front.speed[0] < jnp.inf)
    return found._replace(is_reliable=found.is_reliable & ~(feeds & matters))

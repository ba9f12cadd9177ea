"""The least of κ(s)/s, where κ is the growth per step of the product of one set's wave matrices.

As in a constant environment, only a class of stages that grows by itself carries a wave, so each is solved alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._linear.varying.matrix_sequence import MatrixSequence, RateSummary
from spread._numerics import stacks
from spread._numerics.waves.minimise import tangent
from spread._numerics.waves.reducible import choose

# In standard errors: growth this far from none has a sure sign, and halves this far apart have not settled.
_SURE_SIGN, _SURE_DRIFT = 3, 6
_HARMLESS_DRIFT = 1e-4
_SURE_SHARE = 1e-6
_MOST_MEMORY = 0.03  # the share of a change in the first vector that may remain in the growth of a sequence


class Estimate(NamedTuple):
    mean: Array
    error: Array
    settled: Array


class FastestFront(NamedTuple):
    """Arrays are (direction,): to the right, and if any kernel drifts, to the left."""

    speed: Array  # minus infinity if nothing grows
    error: Array
    decay_rate: Array
    is_smooth: Array  # the minimum lies within the range of s
    entries: Array  # (direction, to, from): the class that carries it


class Waves(NamedTuple):
    growth: Estimate  # of the logarithm of the growth rate
    growth_entries: Array  # (to, from): the class that grows fastest
    front: FastestFront
    growing: Array  # (stage,)
    is_sure: Array


def estimate(growth: Array) -> Estimate:
    """From what `MatrixSequence.growth` gives."""
    mean, count = growth[0].mean(), growth.shape[1]
    if count == 1:
        return Estimate(mean, jnp.zeros_like(mean), jnp.array(True))
    drift = growth[2] - growth[1]
    error, drift_error = (own.std(ddof=1) / count**0.5 for own in (growth[0], drift))
    allowed = _SURE_DRIFT * drift_error + _HARMLESS_DRIFT * jnp.abs(mean) + 16 * jnp.finfo(mean.dtype).eps
    dead = mean == -jnp.inf
    return Estimate(mean, jnp.where(dead, 0, error), dead | (jnp.abs(drift.mean()) <= allowed))


def tilted_growth(spells: MatrixSequence, entries: Array, s: Array, sign: Any = 1.0) -> Array:
    return spells.growth(entries, lambda matrix: matrix.facing(sign).log_mgfs(s[None]))


def _growth_and_share(spells: MatrixSequence, entries: Array, pole: Array) -> tuple[Estimate, Array]:
    """Growth at s = 0, and the part that the kernels with this pole have in it.

    Growth has not settled if it still depends on the first vector, as when lineages never or hardly mix.
    """
    uneven = jnp.sin(2.4 * jnp.arange(len(entries)) + 1)

    def changed(by: Array) -> Array:
        return spells.growth(entries, lambda m: jnp.where(m.poles() <= pole * (1 + 1e-5), by[0], 0), by[1] * uneven)

    directions = jnp.eye(2)[: 1 + (spells.chance is not None)]
    growth, changes = jax.vmap(lambda own: jax.jvp(changed, (jnp.zeros(2),), (own,)), out_axes=(None, 0))(directions)
    found = estimate(growth)
    if spells.chance is not None:
        memory = jnp.abs(changes[1, 0]).mean() * len(spells.states) * spells.lengths.mean()
        found = found._replace(settled=found.settled & (memory < _MOST_MEMORY))
    return found, changes[0, 0].mean()


def _of_class(
    spells: MatrixSequence, survey: RateSummary, entries: Array, signs: Array
) -> tuple[Estimate, Array, FastestFront, Array]:
    pole = survey.pole.min(where=entries, initial=jnp.inf)
    square = survey.square.max(where=entries, initial=0)
    growth, share = _growth_and_share(spells, entries, pole)
    # Logarithms of products are rounded at each step, and a life cycle that merely replaces itself does not grow.
    grows = (growth.mean > 16 * jnp.finfo(pole.dtype).eps) & survey.valid
    moves, fat = square > 0, pole == 0
    searched = grows & moves & ~fat
    # Stages may come only in some seasons, so the kernel that bounds s might be one that nobody takes.
    pole_is_real = (share > _SURE_SHARE) | (survey.always == survey.sometimes).all(where=entries)

    def one_way(sign: Array) -> tuple[FastestFront, Array]:
        def curve(s: Array, _: Estimate) -> tuple[Array, Array, Estimate]:
            value, slope = jax.jvp(lambda s: tilted_growth(spells, entries, s, sign), (s,), (jnp.ones_like(s),))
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
        solved = ~searched | (found.converged & ~found.at_corner & found.extra.settled)
        return front, ~grows | (solved & (pole_is_real | ~at_pole))

    front, solved = jax.lax.map(one_way, signs)
    sign_is_sure = jnp.abs(growth.mean) >= _SURE_SIGN * growth.error - 16 * jnp.finfo(pole.dtype).eps
    return growth, grows, front, solved.all() & growth.settled & sign_is_sure


def solve_classes(spells: MatrixSequence, survey: RateSummary, has_drift: bool) -> Waves:
    signs = jnp.array([1.0, -1.0][: 1 + has_drift])
    reaches = stacks.reachable(survey.sometimes[..., None])[..., 0]
    same = reaches & reaches.T

    def visit(state: tuple[Array, Waves]) -> tuple[Array, Waves]:
        untried, best = state
        rows = same[jnp.argmax(untried)]
        entries = rows[:, None] & rows[None] & survey.sometimes
        growth, grows, front, is_sure = _of_class(spells, survey, entries, signs)
        leads = growth.mean > best.growth.mean
        return untried & ~rows, Waves(
            growth=choose(leads, growth, best.growth),
            growth_entries=jnp.where(leads, entries, best.growth_entries),
            front=jax.vmap(choose)(front.speed > best.front.speed, front, best.front),
            growing=best.growing | (rows & grows),
            is_sure=best.is_sure & is_sure,
        )

    zero, yes, zeros, no_entry = jnp.zeros(()), jnp.array(True), jnp.zeros_like(signs), jnp.zeros_like(same)
    no_front = FastestFront(zeros - jnp.inf, zeros, zeros, zeros > 0, jnp.stack([no_entry] * len(signs)))
    none = Waves(Estimate(zero - jnp.inf, zero, yes), no_entry, no_front, no_entry[0], yes)
    on_a_loop = (same & survey.sometimes).any(axis=1) & survey.valid
    found = jax.lax.while_loop(lambda state: state[0].any(), visit, (on_a_loop, none))[1]
    # One growing class that feeds another can outrun both, which is not solved here.
    feeds = (reaches & ~same & found.growing[:, None] & found.growing[None]).any()
    matters = (survey.square > 0).any() & (found.front.speed[0] < jnp.inf)
    return found._replace(is_sure=found.is_sure & ~(feeds & matters))

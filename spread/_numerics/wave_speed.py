"""c* = min over s of log ρ(H(s)) / s, for matrices that may be reducible.

Rows that lead to each other form a class. Only a class that grows by itself carries a wave, so each such
class is solved alone. Where one growing class feeds another and has the steeper wave, the pair can outrun
both (anomalous spreading), so those pairs are solved together too. The fastest wave is the answer.
An irreducible matrix, the usual case, takes one turn of the loop.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics import stacks
from spread._numerics.perron import Perron, perron
from spread._numerics.tangent import tangent
from spread._numerics.wave_matrix import WaveMatrix


class Wave(NamedTuple):
    speed: Array  # infinite under a fat tail; minus infinity if nothing grows
    decay_rate: Array  # s*, which is finite even when the minimum is only approached
    pole: Array
    rows: Array  # (n, batch): the rows that carry the wave
    converged: Array
    unbounded: Array  # the minimum is at s = infinity
    at_corner: Array
    perron: Perron  # of H(s*), within `rows`


class Classes(NamedTuple):
    """How a batch of matrices falls apart at s = 0."""

    log_rates: Array
    reaches: Array  # (to, from, batch)
    whole: Perron

    @property
    def same(self) -> Array:
        return self.reaches & stacks.transposed(self.reaches)

    @property
    def all_irreducible(self) -> Array:
        return self.reaches.all()


def classes_of(matrix: WaveMatrix) -> Classes:
    log_rates = jnp.log(matrix.rates)
    return Classes(log_rates, stacks.reachable(stacks.some(matrix.rates > 0)), perron(log_rates))


def grows(log_root: Array, size: int) -> Array:
    """A root within round-off of 1, such as that of a matrix whose columns add up to 1, is no growth."""
    return log_root > 4 * (size > 1) * jnp.finfo(log_root.dtype).eps * size**0.5


def choose(condition: Array, this: Any, otherwise: Any) -> Any:
    """`jnp.where` over two pytrees whose last axis is the batch."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, otherwise)


def _among(rows: Array) -> Array:
    return rows[:, None] & rows[None]


def _parts_used(matrix: WaveMatrix, entries: Array | bool) -> Array:
    return stacks.some(stacks.some((matrix.rates > 0) & entries, 1), 1)


def _wave_of(matrix: WaveMatrix, classes: Classes, rows: Array, at_zero: Perron, wanted: Array) -> Wave:
    log_rates = jnp.where(_among(rows) & classes.same, classes.log_rates, -jnp.inf)
    used = _parts_used(matrix, _among(rows))
    pole = stacks.smallest(jnp.where(used, matrix.poles(), jnp.inf))
    squares = jnp.where(used, matrix.deviations() ** 2 + matrix.drifts**2, 0)
    variance = jnp.maximum(stacks.total(at_zero.shares * squares), 1e-6 * stacks.largest(squares))
    moves, fat = variance > 0, pole == 0

    def curve(s: Array, _: Perron) -> tuple[Array, Array, Perron]:
        log_mgfs, slopes = choose(used, matrix.log_mgfs_and_slopes(s), (0, 0))
        found = perron(log_rates + log_mgfs[:, None, None])
        return found.log_root, stacks.total(found.shares * slopes), found

    searched = wanted & moves & ~fat
    guess = jnp.where(searched, jnp.sqrt(2 * at_zero.log_root / variance), 1)
    found = tangent(curve, at_zero.log_root, guess, pole, searched, at_zero)
    return Wave(
        speed=jnp.where(fat, jnp.inf, jnp.where(moves, found.slope, 0)),
        decay_rate=jnp.where(fat, 0, found.point),
        pole=pole,
        rows=rows,
        converged=found.converged | ~searched,
        unbounded=~moves | (found.at_limit & jnp.isinf(pole)),
        at_corner=found.at_corner & searched,
        perron=found.extra,
    )


class _Tour(NamedTuple):
    untried: Array  # (n, batch): rows whose class may still grow
    leaders: Array  # (n, batch): one row of each growing class
    decay_rates: Array  # (n, batch), at the leaders
    pairs_tried: Array  # (n, n, batch)
    doubt: Array  # the fastest speed that may be, but is not known to be, reached
    fastest: Wave


def _pairs_left(tour: _Tour, classes: Classes) -> Array:
    return _among(tour.leaders) & classes.reaches & ~classes.same & ~tour.pairs_tried


def fastest_wave(matrix: WaveMatrix, classes: Classes) -> Wave:
    size = matrix.rates.shape[1]
    moving = (matrix.deviations() > 0) | (matrix.drifts != 0)

    def class_of(row: Array) -> Array:
        return stacks.some(classes.same & row[None], 1)

    def visit(tour: _Tour) -> _Tour:
        alone = stacks.some(tour.untried)
        pairs = _pairs_left(tour, classes) & ~alone
        fed = stacks.first(stacks.some(pairs, 1))
        feeder = stacks.first(stacks.some(pairs & fed[:, None]))
        between = stacks.some(classes.reaches & feeder[None], 1) & stacks.some(classes.reaches & fed[:, None])
        entries = _among(jnp.where(alone, tour.untried, between)) & classes.same
        at_zero = jax.lax.cond(
            classes.all_irreducible,
            lambda: classes.whole,
            lambda: perron(jnp.where(entries, classes.log_rates, -jnp.inf)),
        )
        weight = stacks.diagonal(at_zero.projector)
        leader = stacks.first(tour.untried & (weight >= stacks.largest(jnp.where(tour.untried, weight, 0))))
        growing = grows(at_zero.log_root, size) & (stacks.some(leader) | stacks.some(fed))
        wave = _wave_of(matrix, classes, jnp.where(alone, class_of(leader), between), at_zero, growing)

        def at(row: Array, values: Array) -> Array:
            return stacks.total(jnp.where(row, values, 0))

        # With dispersal on the way from one class to the other, the pair's joint minimum is only a bound.
        on_the_way = _among(between) & ~_among(class_of(fed)) & ~_among(class_of(feeder))
        only_a_bound = ~alone & stacks.some(moving & _parts_used(matrix, on_the_way))
        steeper = at(feeder, tour.decay_rates) > at(fed, tour.decay_rates)
        counts = growing & (alone | (steeper & ~only_a_bound))
        faster = counts & (wave.speed > tour.fastest.speed) & (alone | _clearly_above(wave.speed, tour.fastest.speed))
        fastest = choose(faster, wave, tour.fastest)
        return _Tour(
            untried=tour.untried & ~wave.rows & growing,
            leaders=tour.leaders | (leader & growing),
            decay_rates=jnp.where(leader, jnp.where(wave.unbounded, jnp.inf, wave.decay_rate), tour.decay_rates),
            pairs_tried=tour.pairs_tried | (fed[:, None] & feeder[None]),
            doubt=jnp.where(only_a_bound, jnp.maximum(tour.doubt, wave.speed), tour.doubt),
            fastest=fastest._replace(converged=tour.fastest.converged & (wave.converged | ~growing)),
        )

    per_row = jnp.zeros_like(matrix.rates[0, 0])
    zero, no_row = per_row[0], per_row > 0
    none = Wave(zero - jnp.inf, zero, zero, no_row, zero == 0, zero > 0, zero > 0, classes.whole)
    tour = jax.lax.while_loop(
        lambda tour: tour.untried.any() | _pairs_left(tour, classes).any(),
        visit,
        _Tour(~no_row, no_row, per_row, _among(no_row), zero - jnp.inf, none),
    )
    return tour.fastest._replace(converged=tour.fastest.converged & ~_clearly_above(tour.doubt, tour.fastest.speed))


def _clearly_above(a: Array, b: Array) -> Array:
    return a > b + jnp.abs(b) * jnp.finfo(a.dtype).eps ** 0.7


def whole_wave(matrix: WaveMatrix, classes: Classes, wave: Wave) -> tuple[Perron, Array]:
    """The Perron vectors of all of H(s*), and the (n, batch) rows that they cover.

    Rows that lag behind the wave take their part in it. If some row outside the wave spreads further than
    the wave does, it has no share to speak of, and the vectors cover the wave's own rows alone.
    """

    def extend() -> tuple[Perron, Array]:
        finite = wave.decay_rate < matrix.poles()
        log_mgfs = jnp.where(finite, matrix.log_mgfs(wave.decay_rate), 0)
        whole = perron(classes.log_rates + log_mgfs[:, None, None])
        margin = jnp.finfo(log_mgfs.dtype).eps ** 0.7 * (1 + jnp.abs(whole.log_root))
        fits = (whole.log_root <= wave.perron.log_root + margin) & ~stacks.some(~finite & _parts_used(matrix, True))
        return choose(fits, whole, wave.perron), wave.rows | fits

    return jax.lax.cond(classes.all_irreducible, lambda: (wave.perron, wave.rows), extend)


def speed_gradient(matrix: WaveMatrix, wave: Wave, whole: Perron, rows: Array) -> WaveMatrix:
    """The derivative of c* with respect to every array of `matrix`, given what `whole_wave` returned.

    At a minimum s* may be held still. It is held as a fraction of the pole, which stays right when the
    minimum lies at the pole. The derivative is NaN for a rate of zero that would change which rows set the wave.
    """
    s, poles = wave.decay_rate, matrix.poles()
    finite = s < poles
    log_mgfs, slopes = choose(finite, matrix.log_mgfs_and_slopes(s), (0, 0))
    by_rate = jnp.exp(whole.log_gradient + log_mgfs[:, None, None]) / s
    known = _among(rows) & finite[:, None, None]
    by_rate = jnp.where(known, by_rate, jnp.where(matrix.rates > 0, 0, jnp.nan))

    shares = jnp.where(finite, whole.shares, 0)
    binding = stacks.first(_parts_used(matrix, _among(wave.rows)) & (poles == wave.pole) & jnp.isfinite(poles))
    by_pole = jnp.where(binding, (stacks.total(shares * slopes) - wave.speed) / wave.pole, 0)

    def kernel_terms(parameters: Any, drifts: Array) -> tuple[Array, Array]:
        varied = replace(matrix, parameters=parameters, drifts=drifts)
        return varied.log_mgfs(s), varied.poles()

    by_parameter, by_drift = jax.vjp(kernel_terms, matrix.parameters, matrix.drifts)[1]((shares / s, by_pole))
    by_parameter = tuple(choose(shares[g] > 0, own, (0,) * len(own)) for g, own in enumerate(by_parameter))
    return replace(matrix, rates=by_rate, parameters=by_parameter, drifts=by_drift)

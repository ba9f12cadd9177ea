"""c* = min over s of log ρ(H(s)) / s, for matrices that may be reducible.

Rows that lead to each other form a class. Only a class that grows by itself carries a wave, so each such
class is solved alone. A class's leading edge can be no steeper than that of whatever feeds it. So a growing
class that is fed by another, with a shallower edge, can outrun both (anomalous spreading; see Holzer,
arXiv:1409.8641), and is solved again with each such feeder, and with the rows and kernels on the way to it.
The fastest wave is the answer. An irreducible matrix, the usual case, takes one turn of the loop.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics import stacks
from spread._numerics.waves.minimise import tangent
from spread._numerics.waves.perron import Perron, perron
from spread._numerics.waves.wave_matrix import WaveMatrix


class Wave(NamedTuple):
    speed: Array  # infinite under a fat tail; minus infinity if nothing grows
    decay_rate: Array  # s*, which is finite even when the minimum is only approached
    pole: Array
    rows: Array  # (n, batch): the rows that carry the wave
    converged: Array
    unbounded: Array  # the minimum is at s = infinity
    at_corner: Array
    is_faint: Array  # growth is so near to none that round-off leaves the speed fewer than three digits
    perron: Perron  # of H(s*), within `rows`
    log_growth: Array  # of the class that grows most; the whole matrix would hide a root that many classes share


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


def find_classes(matrix: WaveMatrix) -> Classes:
    log_rates = jnp.log(matrix.rates)
    return Classes(log_rates, stacks.reachable(stacks.some(matrix.rates > 0)), perron(log_rates).polished())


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


def _wave_of(matrix: WaveMatrix, log_rates: Array, passed: Array, at_zero: Perron, wanted: Array) -> Wave:
    """The wave of `log_rates`, no steeper than the kernels of the entries `passed` allow."""
    used = _parts_used(matrix, passed)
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
        rows=stacks.some(passed, 1),
        converged=found.converged | ~searched,
        unbounded=~moves | (found.at_limit & jnp.isinf(pole)),
        at_corner=found.at_corner & searched,
        is_faint=searched & (at_zero.log_root < 1e3 * jnp.finfo(variance.dtype).eps),
        perron=found.extra,
        log_growth=at_zero.log_root,
    )


class _Tour(NamedTuple):
    untried: Array  # (n, batch): rows whose class may still grow
    leaders: Array  # (n, batch): one row of each growing class
    decay_rates: Array  # (n, batch), at the leaders
    pairs_tried: Array  # (fed, feeder, batch)
    fastest: Wave


def _pairs_left(tour: _Tour, classes: Classes) -> Array:
    """A class paired with itself stands for the way that leads to it."""
    feeds = _among(tour.leaders) & classes.reaches & ~classes.same
    shallower = tour.decay_rates[None] < tour.decay_rates[:, None]
    is_fed = stacks.identity(len(feeds)) & stacks.some(feeds, 1)[:, None]
    return ((feeds & shallower) | is_fed) & ~tour.pairs_tried


def fastest_class(matrix: WaveMatrix, classes: Classes) -> Wave:
    size = matrix.rates.shape[1]

    def class_of(rows: Array) -> Array:
        return stacks.some(classes.same & rows[None], 1)

    def visit(tour: _Tour) -> _Tour:
        alone = stacks.some(tour.untried)
        pairs = _pairs_left(tour, classes) & ~alone
        fed = stacks.first(stacks.some(pairs, 1))
        feeder = stacks.first(stacks.some(pairs & fed[:, None]))
        way = stacks.some(classes.reaches & tour.leaders[None], 1) & stacks.some(
            classes.reaches & (fed & feeder)[:, None]
        )
        together = class_of(fed | feeder) | (way & ~class_of(tour.leaders))
        entries = _among(jnp.where(alone, tour.untried, together)) & classes.same
        at_zero = jax.lax.cond(
            classes.all_irreducible,
            lambda: classes.whole,
            lambda: perron(jnp.where(entries, classes.log_rates, -jnp.inf)),
        )
        weight = stacks.diagonal(at_zero.projector)
        leader = stacks.first(tour.untried & (weight >= stacks.largest(jnp.where(tour.untried, weight, 0))))
        growing = grows(at_zero.log_root, size) & (stacks.some(leader) | stacks.some(fed))
        entries = jnp.where(alone, _among(class_of(leader)), entries)
        log_rates = jnp.where(entries, classes.log_rates, -jnp.inf)
        wave = _wave_of(matrix, log_rates, entries | _among(way), at_zero, growing)
        faster = growing & jnp.where(
            alone, wave.speed > tour.fastest.speed, _clearly_above(wave.speed, tour.fastest.speed)
        )
        converged = tour.fastest.converged & (wave.converged | ~growing)
        log_growth = jnp.maximum(tour.fastest.log_growth, at_zero.log_root)
        return _Tour(
            untried=tour.untried & ~wave.rows & growing,
            leaders=tour.leaders | (leader & growing),
            decay_rates=jnp.where(leader, jnp.where(wave.unbounded, jnp.inf, wave.decay_rate), tour.decay_rates),
            pairs_tried=tour.pairs_tried | (fed[:, None] & feeder[None]),
            fastest=choose(faster, wave, tour.fastest)._replace(converged=converged, log_growth=log_growth),
        )

    per_row = jnp.zeros_like(matrix.rates[0, 0])
    zero, no_row = per_row[0], per_row > 0
    none = Wave(
        zero - jnp.inf, zero, zero, no_row, zero == 0, zero > 0, zero > 0, zero > 0, classes.whole, zero - jnp.inf
    )
    return jax.lax.while_loop(
        lambda tour: tour.untried.any() | _pairs_left(tour, classes).any(),
        visit,
        _Tour(~no_row, no_row, per_row, _among(no_row), none),
    ).fastest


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
    # A wave that no kernel moves has a speed of zero whatever its rates, until some of them disperse.
    moving = (matrix.deviations() > 0) | (matrix.drifts != 0)
    stands = ~stacks.some(moving & _parts_used(matrix, _among(wave.rows)))
    known = _among(rows) & (finite & ~(stands & moving))[:, None, None]
    by_rate = jnp.where(known, jnp.where(stands, 0, by_rate), jnp.where(matrix.rates > 0, 0, jnp.nan))

    shares = jnp.where(finite, whole.shares, 0)
    binding = stacks.first(_parts_used(matrix, _among(wave.rows)) & (poles == wave.pole) & jnp.isfinite(poles))
    by_pole = jnp.where(binding, (stacks.total(shares * slopes) - wave.speed) / wave.pole, 0)

    def kernel_terms(parameters: Any, drifts: Array) -> tuple[Array, Array]:
        varied = replace(matrix, parameters=parameters, drifts=drifts)
        return varied.log_mgfs(s), varied.poles()

    by_parameter, by_drift = jax.vjp(kernel_terms, matrix.parameters, matrix.drifts)[1]((shares / s, by_pole))
    matters = (shares > 0) | binding
    by_parameter = tuple(choose(matters[g], own, (0,) * len(own)) for g, own in enumerate(by_parameter))
    return replace(matrix, rates=by_rate, parameters=by_parameter, drifts=jnp.where(stands, jnp.nan, by_drift))

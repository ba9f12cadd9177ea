"""c* = min over s > 0 of log ρ(H(s)) / s, for matrices that may be reducible.

Rows that lead to each other form an irreducible class. Only a class that grows by itself carries a wave, so each such
class is solved alone. A class's leading edge can be no steeper than that of any class upstream of it. So a growing
class that is fed by another, with a shallower edge, can outrun both (anomalous spreading; see Holzer,
arXiv:1409.8641). It is solved again with each such feeder, and with the rows and kernels on the path to it.
The fastest wave is the answer. An irreducible matrix, the usual case, takes one iteration of the loop.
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
    is_faint: Array  # ρ is so near 1 that round-off leaves the speed fewer than three digits
    perron: Perron  # of H(s*), within `rows`
    log_growth: Array  # of the fastest-growing class; in the whole matrix a repeated root is ill-conditioned


class Classes(NamedTuple):
    """The irreducible classes of a batch of matrices at s = 0."""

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


def _solve_wave(matrix: WaveMatrix, log_rates: Array, passed: Array, at_zero: Perron, wanted: Array) -> Wave:
    """The wave of `log_rates`, with s below the pole of every kernel that the entries `passed` use."""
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


class _ClassSearch(NamedTuple):
    untried: Array  # (n, batch): rows whose class may still grow
    representatives: Array  # (n, batch): one row of each growing class
    decay_rates: Array  # (n, batch), at the leaders
    pairs_tried: Array  # (fed, feeder, batch)
    fastest: Wave


def _pairs_left(search: _ClassSearch, classes: Classes) -> Array:
    """The (fed, feeder) pairs of classes still to solve. A class paired with itself stands for the path to it."""
    feeds = _among(search.representatives) & classes.reaches & ~classes.same
    shallower = search.decay_rates[None] < search.decay_rates[:, None]
    is_fed = stacks.identity(len(feeds)) & stacks.some(feeds, 1)[:, None]
    return ((feeds & shallower) | is_fed) & ~search.pairs_tried


def fastest_class(matrix: WaveMatrix, classes: Classes) -> Wave:
    size = matrix.rates.shape[1]

    def class_of(rows: Array) -> Array:
        return stacks.some(classes.same & rows[None], 1)

    def visit(search: _ClassSearch) -> _ClassSearch:
        alone = stacks.some(search.untried)
        pairs = _pairs_left(search, classes) & ~alone
        fed = stacks.first(stacks.some(pairs, 1))
        feeder = stacks.first(stacks.some(pairs & fed[:, None]))
        on_path = stacks.some(classes.reaches & search.representatives[None], 1) & stacks.some(
            classes.reaches & (fed & feeder)[:, None]
        )
        together = class_of(fed | feeder) | (on_path & ~class_of(search.representatives))
        entries = _among(jnp.where(alone, search.untried, together)) & classes.same
        at_zero = jax.lax.cond(
            classes.all_irreducible,
            lambda: classes.whole,
            lambda: perron(jnp.where(entries, classes.log_rates, -jnp.inf)),
        )
        weight = stacks.diagonal(at_zero.projector)
        representative = stacks.first(search.untried & (weight >= stacks.largest(jnp.where(search.untried, weight, 0))))
        growing = grows(at_zero.log_root, size) & (stacks.some(representative) | stacks.some(fed))
        entries = jnp.where(alone, _among(class_of(representative)), entries)
        log_rates = jnp.where(entries, classes.log_rates, -jnp.inf)
        wave = _solve_wave(matrix, log_rates, entries | _among(on_path), at_zero, growing)
        faster = growing & jnp.where(
            alone, wave.speed > search.fastest.speed, _clearly_above(wave.speed, search.fastest.speed)
        )
        converged = search.fastest.converged & (wave.converged | ~growing)
        log_growth = jnp.maximum(search.fastest.log_growth, at_zero.log_root)
        return _ClassSearch(
            untried=search.untried & ~wave.rows & growing,
            representatives=search.representatives | (representative & growing),
            decay_rates=jnp.where(
                representative, jnp.where(wave.unbounded, jnp.inf, wave.decay_rate), search.decay_rates
            ),
            pairs_tried=search.pairs_tried | (fed[:, None] & feeder[None]),
            fastest=choose(faster, wave, search.fastest)._replace(converged=converged, log_growth=log_growth),
        )

    per_row = jnp.zeros_like(matrix.rates[0, 0])
    zero, no_row = per_row[0], per_row > 0
    no_wave = Wave(
        zero - jnp.inf, zero, zero, no_row, zero == 0, zero > 0, zero > 0, zero > 0, classes.whole, zero - jnp.inf
    )
    return jax.lax.while_loop(
        lambda search: search.untried.any() | _pairs_left(search, classes).any(),
        visit,
        _ClassSearch(~no_row, no_row, per_row, _among(no_row), no_wave),
    ).fastest


def _clearly_above(a: Array, b: Array) -> Array:
    return a > b + jnp.abs(b) * jnp.finfo(a.dtype).eps ** 0.7


def whole_wave(matrix: WaveMatrix, classes: Classes, wave: Wave) -> tuple[Perron, Array]:
    """The Perron vectors of all of H(s*), and the (n, batch) rows that they cover.

    Rows downstream of the wave are included. But if a row outside the wave has a larger root at s*, or a kernel with
    no M(s*), its ratio to the wave's rows has no limit, and the vectors cover the wave's own rows alone.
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

    By the envelope theorem s* may be held fixed. It is fixed as a fraction of the pole, which is also right when the
    minimum lies at the pole. The derivative is NaN for a rate of zero that would change which rows set the wave.
    """
    s, poles = wave.decay_rate, matrix.poles()
    finite = s < poles
    log_mgfs, slopes = choose(finite, matrix.log_mgfs_and_slopes(s), (0, 0))
    by_rate = jnp.exp(whole.log_gradient + log_mgfs[:, None, None]) / s
    # A wave that no kernel moves has a speed of zero whatever its rates, until some of them disperse.
    moving = (matrix.deviations() > 0) | (matrix.drifts != 0)
    is_stationary = ~stacks.some(moving & _parts_used(matrix, _among(wave.rows)))
    known = _among(rows) & (finite & ~(is_stationary & moving))[:, None, None]
    by_rate = jnp.where(known, jnp.where(is_stationary, 0, by_rate), jnp.where(matrix.rates > 0, 0, jnp.nan))

    shares = jnp.where(finite, whole.shares, 0)
    binding = stacks.first(_parts_used(matrix, _among(wave.rows)) & (poles == wave.pole) & jnp.isfinite(poles))
    by_pole = jnp.where(binding, (stacks.total(shares * slopes) - wave.speed) / wave.pole, 0)

    def kernel_terms(parameters: Any, drifts: Array) -> tuple[Array, Array]:
        varied = replace(matrix, parameters=parameters, drifts=drifts)
        return varied.log_mgfs(s), varied.poles()

    by_parameter, by_drift = jax.vjp(kernel_terms, matrix.parameters, matrix.drifts)[1]((shares / s, by_pole))
    matters = (shares > 0) | binding
    by_parameter = tuple(choose(matters[g], own, (0,) * len(own)) for g, own in enumerate(by_parameter))
    return replace(matrix, rates=by_rate, parameters=by_parameter, drifts=jnp.where(is_stationary, jnp.nan, by_drift))

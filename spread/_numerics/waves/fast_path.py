"""The fast path to c* = min over s > 0 of log ρ(H(s)) / s: a quick Perron solver, certified afterwards.

If the Perron root of the whole of H(s) is certified, and log ρ / s has a smooth minimum, then the irreducible class
that sets ρ there grows, and no other class is faster. A set that is not `certain` must go to `reducible`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics import stacks
from spread._numerics.waves.minimise import tangent
from spread._numerics.waves.wave_matrix import WaveMatrix

_MOST_STEPS = 20


class Root(NamedTuple):
    value: Array
    right: Any  # (n, batch), or a list of its rows
    left: Any
    slopes: list[Array]  # d value / d M for each part
    certain: Array


class QuickWave(NamedTuple):
    speed: Array
    decay_rate: Array
    at_zero: Root
    front: Any  # the right eigenvector at s*
    certain: Array
    at_minimum: Root  # it means nothing unless `has_minimum`
    has_minimum: Array


# The root of Σ M_g·B_g, given the M_g and the root at a nearby s, if there is one.
RootFinder = Callable[[WaveMatrix, list[Any], Root | None], Root]


def quick_wave(find_root: RootFinder, matrix: WaveMatrix) -> QuickWave:
    """The rightward wave. Where nothing grows, or nothing moves, the speed is 0; under a fat tail, infinite."""
    parts = range(len(matrix.families))
    at_zero = find_root(matrix, [1.0 for _ in parts], None)
    log_growth = jnp.log(at_zero.value)
    # Where |log ρ| is below this margin, the general solver keeps more digits, as it works in logarithms.
    margin = max(1e-6, 1e3 * float(jnp.finfo(log_growth.dtype).eps))
    squares = matrix.deviations() ** 2 + matrix.drifts**2
    variance = sum(slope * square for slope, square in zip(at_zero.slopes, squares, strict=True)) / at_zero.value
    pole = stacks.smallest(matrix.poles())
    still = stacks.largest(squares) == 0
    searched = at_zero.certain & (log_growth > margin) & (variance > 0) & (pole > 0)

    def curve(s: Array, last: Root) -> tuple[Array, Array, Root]:
        mgfs, slopes = jax.jvp(matrix.mgfs, (s,), (jnp.ones_like(s),))
        found = find_root(matrix, mgfs, last)
        return jnp.log(found.value), sum(found.slopes[g] * slopes[g] for g in parts) / found.value, found

    guess = jnp.where(searched, jnp.sqrt(2 * log_growth / variance), jnp.nan)
    found = tangent(curve, log_growth, guess, pole, searched, at_zero, _MOST_STEPS, noise=1)
    is_smooth_minimum = searched & found.converged & found.extra.certain & ~found.at_limit & ~found.at_corner
    fat = stacks.some((matrix.poles() == 0) & (jnp.stack(at_zero.slopes) > 0)) & (log_growth > margin)
    needs_no_search = (log_growth < -margin) | (still & (log_growth > margin)) | fat
    return QuickWave(
        speed=jnp.where(searched, found.slope, jnp.where(fat, jnp.inf, 0)),
        decay_rate=jnp.where(searched, found.point, jnp.where(fat, 0, jnp.inf)),
        at_zero=at_zero,
        front=jax.tree.map(lambda a, b: jnp.where(searched, a, b), found.extra.right, at_zero.right),
        certain=is_smooth_minimum | (at_zero.certain & needs_no_search),
        at_minimum=found.extra,
        has_minimum=is_smooth_minimum,
    )


def quick_gradients(matrix: WaveMatrix, wave: QuickWave) -> tuple[WaveMatrix, Array, Array]:
    """The derivatives of c* by every array of `matrix`, those of ρ(H(0)) by entry, and whether they are certified.

    By the envelope theorem s* may be held fixed. Only an irreducible matrix is certified, and a simple root with
    two positive vectors shows that it is one.
    """
    s, root = wave.decay_rate, wave.at_minimum
    by_entry, is_positive = _root_gradient(root)
    of_growth, is_irreducible = _root_gradient(wave.at_zero)
    mgfs, pull_back = jax.vjp(
        lambda parameters, drifts: replace(matrix, parameters=parameters, drifts=drifts).mgfs(s),
        matrix.parameters,
        matrix.drifts,
    )
    by_root = 1 / (s * root.value)
    by_parameter, by_drift = pull_back([slope * by_root for slope in root.slopes])
    by_rate = by_entry * (jnp.stack(mgfs) * by_root)[:, None, None]
    is_smooth = wave.has_minimum & is_positive & jnp.isfinite(stacks.total(stacks.total(stacks.total(by_rate))))
    has_no_derivative = (wave.at_zero.value < 1) | (wave.speed == jnp.inf)
    certain = wave.certain & is_irreducible & (is_smooth | has_no_derivative)
    return replace(matrix, rates=by_rate, parameters=by_parameter, drifts=by_drift), of_growth, certain


def _root_gradient(root: Root) -> tuple[Array, Array]:
    """dρ/dH = w·vᵀ / wᵀ·v, (to, from, batch), and whether all of it is positive and finite."""
    right, left = jnp.asarray(root.right), jnp.asarray(root.left)
    gradient = left[:, None] * right[None] * (1 / stacks.total(left * right))
    return gradient, ~stacks.some(stacks.some(~((gradient > 0) & (gradient < jnp.inf))))

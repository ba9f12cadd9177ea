"""The fast path to c* = min over s > 0 of log ρ(H(s)) / s: a quick Perron solver, certified afterwards.

If the Perron root of the whole of H(s) is certified, and log ρ / s has a smooth minimum, then the irreducible class
that sets ρ there grows, and no other class is faster. A set that is not `certain` must go to `reducible`.
"""

from collections.abc import Callable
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
    )

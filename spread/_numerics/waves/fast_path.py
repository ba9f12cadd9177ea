"""The fast way to c*: any quick method for the Perron root, with the answer certified afterwards.

If the root of the whole of H(s) is certain, and its logarithm over s has a smooth minimum, then the class of rows
that sets it there grows and none can outrun it. Whatever is not `certain` must go to `wave_speed`.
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
    front: Any
    certain: Array


# The root of Σ M_g·B_g, given the M_g and the root at a nearby s, if there is one.
RootFinder = Callable[[WaveMatrix, list[Any], Root | None], Root]


def quick_wave(root_of: RootFinder, matrix: WaveMatrix) -> QuickWave:
    """The rightward wave. Where nothing grows, or nothing moves, the speed is 0; under a fat tail, infinite."""
    parts = range(len(matrix.families))
    at_zero = root_of(matrix, [1.0 for _ in parts], None)
    log_growth = jnp.log(at_zero.value)
    # Nearer to no growth than this, working in logarithms throughout keeps more digits.
    clear = max(1e-6, 1e3 * float(jnp.finfo(log_growth.dtype).eps))
    squares = matrix.deviations() ** 2 + matrix.drifts**2
    variance = sum(slope * square for slope, square in zip(at_zero.slopes, squares, strict=True)) / at_zero.value
    pole = stacks.smallest(matrix.poles())
    still = stacks.largest(squares) == 0
    searched = at_zero.certain & (log_growth > clear) & (variance > 0) & (pole > 0)

    def curve(s: Array, last: Root) -> tuple[Array, Array, Root]:
        mgfs, slopes = jax.jvp(matrix.mgfs, (s,), (jnp.ones_like(s),))
        found = root_of(matrix, mgfs, last)
        return jnp.log(found.value), sum(found.slopes[g] * slopes[g] for g in parts) / found.value, found

    guess = jnp.where(searched, jnp.sqrt(2 * log_growth / variance), jnp.nan)
    found = tangent(curve, log_growth, guess, pole, searched, at_zero, _MOST_STEPS, noise=1)
    settled = searched & found.converged & found.extra.certain & ~found.at_limit & ~found.at_corner
    fat = stacks.some((matrix.poles() == 0) & (jnp.stack(at_zero.slopes) > 0)) & (log_growth > clear)
    plain = (log_growth < -clear) | (still & (log_growth > clear)) | fat
    return QuickWave(
        speed=jnp.where(searched, found.slope, jnp.where(fat, jnp.inf, 0)),
        decay_rate=jnp.where(searched, found.point, jnp.where(fat, 0, jnp.inf)),
        at_zero=at_zero,
        front=jax.tree.map(lambda a, b: jnp.where(searched, a, b), found.extra.right, at_zero.right),
        certain=settled | (at_zero.certain & plain),
    )

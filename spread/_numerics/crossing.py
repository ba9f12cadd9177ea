"""Where a profile last falls below a threshold."""

import jax.numpy as jnp
from jax import Array


def last_crossing(level: Array, threshold: Array) -> Array:
    """In cells from the first, interpolated linearly and in logarithms; NaN if nothing reaches the threshold.

    As an exponential edge moves from point to point, the first ripples and the second does not.
    """
    cells = len(level)
    last = jnp.max(jnp.where(level >= threshold, jnp.arange(cells, dtype=jnp.int32), -1))
    above, below = level[jnp.maximum(last, 0)], level[jnp.minimum(last + 1, cells - 1)]
    falls = above > below
    linear = jnp.where(falls, (above - threshold) / jnp.where(falls, above - below, 1), 0)
    curved = jnp.where(falls & (below > 0), jnp.log(above / threshold) / jnp.log(above / below), linear)
    return jnp.where(last >= 0, last + jnp.stack([linear, curved]), jnp.nan)

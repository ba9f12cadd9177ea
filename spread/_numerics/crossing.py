"""Where a profile last falls below a threshold."""

import jax.numpy as jnp
from jax import Array


def last_crossing(level: Array, threshold: Array) -> Array:
    """In cells from the first, interpolated linearly; NaN if nothing reaches the threshold."""
    cells = len(level)
    last = jnp.max(jnp.where(level >= threshold, jnp.arange(cells, dtype=jnp.int32), -1))
    above, below = level[jnp.maximum(last, 0)], level[jnp.minimum(last + 1, cells - 1)]
    fraction = jnp.where(above > below, (above - threshold) / jnp.where(above > below, above - below, 1), 0)
    return jnp.where(last >= 0, last + fraction, jnp.nan)

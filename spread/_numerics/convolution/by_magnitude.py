"""FFT convolution over a whole grid that is accurate in the far tail, by splitting both factors by magnitude.

One FFT leaves round-off of about 1e-16 of the largest value everywhere. So the density n and the kernel k are each
split into bands of values, a fixed ratio apart: n = n₀ + n₁ + ..., k = k₀ + k₁ + ... Then

    k ∗ n = Σ over levels m of (Σ over i + j = m of kⱼ ∗ nᵢ).

The terms of one level are of one size. They are added as spectra and share an inverse FFT, and what lies below that
transform's own round-off is set to zero. The last level takes all the remaining terms.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.fft import next_fast_len

_RATIO = {"float64": 1e-6, "float32": 1e-2}  # between neighbouring bands
_ROUND_OFF = 4  # times eps, times the product of the factors' 2-norms: a safe bound for one FFT convolution
_OF_THE_RANGE = 0.9  # in logarithms: the share of the numbers below 1 that the levels may span
_ENOUGH_FOR_ONE_LEVEL = 1e4  # the least arrival, over that bound


def levels_for(depth: float, precision: str) -> int:
    """How many levels keep what is exp(−`depth`) of the greatest density."""
    first = -math.log(_ROUND_OFF * np.finfo(precision).eps)
    depth = min(depth, _OF_THE_RANGE * -math.log(np.finfo(precision).tiny))
    return 1 + max(math.ceil((depth - first) / -math.log(_RATIO[precision])), 0)


def _bands(values: Array, count: int) -> Array:
    """(count, *shape). `values` are from 0 to 1, and the last band holds all that the others do not."""
    edges = _RATIO[values.dtype.name] ** np.arange(1.0, count)
    tops, floors = jnp.asarray(np.r_[np.inf, edges], float), jnp.asarray(np.r_[edges, 0], float)
    column = (count, *[1] * values.ndim)
    return jnp.where((values <= tops.reshape(column)) & (values > floors.reshape(column)), values, 0)


def _norms(bands: Array) -> Array:
    """The 2-norm of each band, scaled on the way so that no square underflows."""
    scale = jnp.asarray(_RATIO[bands.dtype.name] ** -np.arange(len(bands), dtype=float), float)
    squares = jnp.square(bands.reshape(len(bands), -1) * scale[:, None])
    return jax.lax.stop_gradient(jnp.sqrt(squares.sum(axis=1)) / scale)


def _levels(of_density: Any, of_kernel: Any, of_remainders: Any) -> list[Any]:
    """The products of bands, summed by level. `of_remainders[j]` is of the kernel's bands from j on."""
    last = len(of_density) - 1
    return [
        sum(of_density[i] * (of_remainders if level == last else of_kernel)[level - i] for i in range(level + 1))
        for level in range(last + 1)
    ]


def convolution(weights: Array, shape: tuple[int, ...], count: int, may_branch: bool) -> Callable[[Array], Array]:
    """Convolution of arrays of `shape` with `weights`, which have 2·reach + 1 cells per axis, in `count` levels.

    With `may_branch`, a step takes one level if the kernel alone brings every cell far more than its round-off.
    """
    reaches = [min(size // 2, length - 1) for size, length in zip(weights.shape, shape, strict=True)]
    weights = weights[
        *(slice(size // 2 - r, size // 2 + r + 1) for size, r in zip(weights.shape, reaches, strict=True))
    ]
    padded = [next_fast_len(length + reach, real=True) for length, reach in zip(shape, reaches, strict=True)]
    inside = tuple(slice(reach, reach + length) for length, reach in zip(shape, reaches, strict=True))
    height, precision = _greatest(weights), jnp.finfo(weights.dtype)

    def transform(values: Array) -> Array:
        return jnp.fft.rfftn(values, padded)

    bands = _bands(weights / height, count)
    spectra, norms = [transform(band) for band in bands], _norms(bands)
    remainders = [jnp.asarray(sum(spectra[band:])) for band in range(count)]
    remainder_norms = jnp.cumsum(norms[::-1])[::-1]

    def in_levels(values: Array, levels: int) -> Array:
        own = _bands(values, levels)
        products = _levels([transform(band) for band in own], spectra, remainders)
        noise = _levels(_norms(own), norms, remainder_norms)
        arrivals = (jnp.fft.irfftn(product, padded)[inside] for product in products)
        floors = (_ROUND_OFF * precision.eps * bound + precision.tiny for bound in noise)
        return jnp.asarray(sum(jnp.where(one < floor, 0, one) for one, floor in zip(arrivals, floors, strict=True)))

    def by_one_fft(values: Array, spectrum: Array) -> Array:
        return jnp.fft.irfftn(transform(values) * spectrum, padded)[inside]

    reaches_every_cell = all(reach == length - 1 for length, reach in zip(shape, reaches, strict=True))
    least_weight = weights.min() / height

    def in_enough_levels(values: Array) -> Array:
        if not (may_branch and reaches_every_cell and count > 1):
            return in_levels(values, count)
        noise = _ROUND_OFF * precision.eps * jnp.linalg.norm(values) * remainder_norms[0]
        one_is_enough = least_weight * values.sum() > _ENOUGH_FOR_ONE_LEVEL * noise
        return jax.lax.cond(one_is_enough, lambda: in_levels(values, 1), lambda: in_levels(values, count))

    def convolve(density: Array) -> Array:
        peak = _greatest(density)
        values = density / peak
        return (in_enough_levels(values) + _from_empty_cells(by_one_fft, values, remainders[0])) * (peak * height)

    return convolve


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _from_empty_cells(convolve: Callable[[Array, Array], Array], values: Array, spectrum: Array) -> Array:
    """Nothing. Empty cells are in no band, but a derivative with respect to their density is not zero."""
    return jnp.zeros_like(values)


@_from_empty_cells.defjvp
def _slope_from_empty_cells(convolve: Callable[[Array, Array], Array], given: Any, slopes: Any) -> tuple[Array, Array]:
    values, spectrum = given
    return jnp.zeros_like(values), convolve(jnp.where(values == 0, slopes[0], 0), spectrum)


def _greatest(values: Array) -> Array:
    """1 if all are zero. NaN if any is, so that a fault is passed on."""
    greatest = jax.lax.stop_gradient(values.max())
    return jnp.where(greatest == 0, 1, greatest)

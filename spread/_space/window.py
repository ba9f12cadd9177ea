"""The part of a grid on which a run is computed, when the rest is empty or is its mirror image."""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._space.grid import Grid

_STATIC = {"static": True}
# Densities, over the front's threshold, that may be left out: beyond a box, and at the ends of a mirrored line.
_NEGLIGIBLE_OUTSIDE, _NEGLIGIBLE_AT_AN_END = 1e-22, 1e-9


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Window:
    """A box of cells. If it `is_mirrored`, it is the right half of a line whose left half is the same.

    The halves of a line may differ in length by one cell. The window then has the length of the longer.
    """

    start: tuple[Any, ...]  # the index of its first cell along each axis
    shape: tuple[int, ...] = field(metadata=_STATIC)
    is_mirrored: bool = field(default=False, metadata=_STATIC)

    def of_grid(self, grid: Grid) -> Grid:
        low = tuple(low + grid.dx * start for low, start in zip(grid.low, self.start, strict=True))
        return Grid(low, grid.dx, self.shape)

    def cut(self, values: Array) -> Array:
        """Its part of an array whose last axes are those of the whole grid."""
        leading = values.ndim - len(self.shape)
        if self.is_mirrored:
            values = jnp.pad(values, [(0, 0)] * leading + [(0, 1)])
        start = [jnp.asarray(index, jnp.int32) for index in (*[0] * leading, *self.start)]
        return jax.lax.dynamic_slice(values, start, values.shape[:leading] + self.shape)

    def total(self, values: Array) -> Array:
        """The sum over the whole grid of values that are given on the window."""
        return 2 * values.sum() - values[0] if self.is_mirrored else values.sum()

    def holds(self, initial: Array, final: Array, threshold: Array) -> Array:
        """Whether a run on the window stands for one on the whole grid, from the start there and the end here."""
        initial, final = initial.max(axis=0) if not self.is_mirrored else initial, final.max(axis=0)
        if self.is_mirrored:
            from_centre = jnp.abs(jnp.arange(initial.shape[-1]) - self.start[0])
            is_symmetric = (jnp.abs(self.cut(initial)[:, from_centre] - initial) <= 1e-13 * initial).all()
            has_equal_halves = 2 * self.start[0] + 1 == initial.shape[-1]
            return is_symmetric & (has_equal_halves | ~(final[-2:].max() > _NEGLIGIBLE_AT_AN_END * threshold))
        left_out = []
        for axis, (start, length, whole) in enumerate(zip(self.start, self.shape, initial.shape, strict=True)):
            index, profile = jnp.arange(whole), initial.max(axis=1 - axis)
            left_out.append(jnp.where((index < start) | (index >= start + length), profile, 0).max())
            left_out.append(jnp.where(start > 0, final.take(0, axis).max(), 0))
            left_out.append(jnp.where(start + length < whole, final.take(length - 1, axis).max(), 0))
        return ~(functools.reduce(jnp.maximum, left_out) > _NEGLIGIBLE_OUTSIDE * threshold)

    def embed(self, values: np.ndarray, shape: tuple[int, ...], outside: float) -> np.ndarray:
        """On the whole grid, of `shape`, an array whose last axes are those of the window."""
        if self.is_mirrored:
            return values[..., np.abs(np.arange(shape[0]) - self.start[0])]
        full_shape = values.shape[: -len(shape)] + shape
        whole = np.full(full_shape, outside, values.dtype) if outside else np.zeros(full_shape, values.dtype)
        box: list[Any] = [slice(start, start + length) for start, length in zip(self.start, self.shape, strict=True)]
        whole[..., *box] = values
        return whole

"""H(s) = Σ B_g·M_g(s): non-negative matrices, each weighted by a kernel's generating function."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.kernels.families import FAMILIES
from spread._numerics.kernels.line import Family


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WaveMatrix:
    """A batch of wave matrices, with one part per kernel. The batch is the last axis of every array."""

    rates: Array  # (parts, to, from, batch)
    parameters: tuple[tuple[Array, ...], ...]  # of each part's kernel
    drifts: Array  # (parts, batch)
    families: tuple[str, ...] = field(metadata={"static": True})
    has_drift: bool = field(metadata={"static": True})
    # For small matrices, the (part, to, from) of every rate that may be other than zero.
    pattern: tuple[tuple[int, int, int], ...] | None = field(metadata={"static": True})

    def facing(self, sign: Array) -> "WaveMatrix":
        """As it is for a sign of 1, and mirrored for −1."""
        return replace(self, drifts=sign * self.drifts)

    def _stacked_by_kernel(self, method: Callable[[Family], Callable[..., Any]], *first: Array) -> Array:
        return jnp.stack(self._listed_by_kernel(method, *first))

    def _listed_by_kernel(self, method: Callable[[Family], Callable[..., Any]], *first: Array) -> list[Array]:
        def one(name: str, parameters: tuple[Array, ...]) -> Array:
            def value(zero: Array, *arguments: Array) -> Array:
                return zero + method(FAMILIES[name])(*arguments)

            return jax.vmap(value, in_axes=-1)(jnp.zeros_like(self.drifts[0]), *first, *parameters)

        return [one(*kernel) for kernel in zip(self.families, self.parameters, strict=True)]

    def poles(self) -> Array:
        return self._stacked_by_kernel(lambda family: family.pole)

    def deviations(self) -> Array:
        return self._stacked_by_kernel(lambda family: family.deviation)

    def log_mgfs(self, s: Array) -> Array:
        """log M_g(s), (parts, batch). It means nothing at or beyond a part's pole."""
        centred = self._stacked_by_kernel(lambda family: family.log_mgf, s)
        return centred + s * self.drifts if self.has_drift else centred

    def log_mgfs_and_slopes(self, s: Array) -> tuple[Array, Array]:
        return jax.jvp(self.log_mgfs, (s,), (jnp.ones_like(s),))

    def mgfs(self, s: Array) -> list[Array]:
        """M_g(s) itself, which may overflow, but spares a logarithm for some families."""
        centred = self._listed_by_kernel(lambda family: family.mgf, s)
        return [m * jnp.exp(s * d) for m, d in zip(centred, self.drifts, strict=True)] if self.has_drift else centred

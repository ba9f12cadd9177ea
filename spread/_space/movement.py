"""How the places of a continuous-time model are laid out and coupled. States are (stage, place, batch).

On a `Network`, emigrants leave at the rate m and arrive by the matrix W:   dn/dt = ... − m·n + W·(m·n)
With `Diffusion`, cells of width dx exchange with their neighbours:        dnᵢ/dt = ... + D·(nᵢ₋₁ − 2nᵢ + nᵢ₊₁)/dx²

Only geometry is here. The rates m and D are formulas, and m may depend on density or act in pulses, so `_dynamics`
evaluates them. The product with W is `network.arrivals`. A movement is a pytree, and only its shape is compiled in.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._space.grid import Grid, grid_coords
from spread._space.initial import habitable
from spread._space.network import link_count, patch_coords, patch_count
from spread._study.study import Study

_STATIC = {"static": True}


class Movement(ABC):
    length_unit: ClassVar[str]

    @property
    @abstractmethod
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the places in a result."""

    @property
    @abstractmethod
    def places(self) -> int:
        """The number of places in a result. They come first in the state."""

    @property
    def state_places(self) -> int:
        """The number of places that are integrated."""
        return self.places

    @property
    @abstractmethod
    def has_front(self) -> bool:
        """Whether the places lie in an order along which a front can travel."""

    @abstractmethod
    def position(self, index: Array) -> Array:
        """The coordinate of a fractional index of the places, counted from 0."""

    @abstractmethod
    def coords(self, study: Study) -> dict[str, Any]:
        """The coordinates of the places in a result."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network(Movement):
    """Patches that are linked by migration, or the single patch of a model without `[patches]`."""

    length_unit: ClassVar[str] = "patches"
    size: int = field(metadata=_STATIC)
    links: int = field(metadata=_STATIC)  # the number that are stored one by one
    is_declared: bool = field(metadata=_STATIC)  # the model has `[patches]`
    is_chain: bool = field(metadata=_STATIC)

    @classmethod
    def from_structure(cls, structure: Structure) -> "Network":
        patches = structure.scenario.patches
        is_chain = patches is not None and patches.network in ("chain", "one_way")
        return cls(patch_count(structure), link_count(structure), patches is not None, is_chain)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("patch",) if self.is_declared else ()

    @property
    def places(self) -> int:
        return self.size

    @property
    def has_front(self) -> bool:
        return self.is_chain

    def position(self, index: Array) -> Array:
        return 1 + index

    def coords(self, study: Study) -> dict[str, Any]:
        return patch_coords(study.structure)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Diffusion(Movement):
    """A line of cells.

    A coarse copy is the same line with cells twice as wide, from which the grid's error is estimated. It follows the
    line in the state, and shares its time steps.
    """

    length_unit: ClassVar[str] = "{distance}"
    grid: Grid
    boundary: str = field(metadata=_STATIC)
    has_coarse_copy: bool = field(metadata=_STATIC)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.grid.dims

    @property
    def places(self) -> int:
        return self.grid.cells

    @property
    def state_places(self) -> int:
        return self.places + self.has_coarse_copy * self.places // 2

    @property
    def has_front(self) -> bool:
        return True

    def position(self, index: Array) -> Array:
        return self.grid.low[0] + self.grid.dx * index

    def coords(self, study: Study) -> dict[str, Any]:
        return grid_coords(study, self.grid)

    def extended(self, values: Array, axis: int = 0) -> Array:
        """`values` by cell, followed for a coarse copy by the means of their pairs."""
        if not self.has_coarse_copy:
            return values
        cells = jnp.moveaxis(values, axis, 0)
        return jnp.moveaxis(jnp.concatenate([cells, (cells[:-1:2] + cells[1::2]) / 2]), 0, axis)

    def cell_widths(self) -> Any:
        """(place, 1), in units of distance."""
        return self.grid.dx * (1 + (np.arange(self.state_places)[:, None] >= self.places))

    def open_cells(self, structure: Structure, scope: Scope) -> Any:
        """False at absorbing ends, and where a map has no data. It broadcasts against (place, batch)."""
        is_open = habitable(structure, scope)
        if self.boundary != "absorbing":
            return is_open
        ends = 0, self.places - 1, self.places, self.state_places - 1
        return is_open & ~np.isin(np.arange(self.state_places)[:, None], ends)

    def exchange_rate(self, coefficient: Any) -> Any:
        """The rate, per unit of time, at which individuals with a diffusion `coefficient` go to each neighbour."""
        return coefficient / self.grid.dx**2

    def fastest_decay(self, exchange_rate: Any) -> Any:
        """The decay rate of the shortest wave on the grid, which limits an explicit step."""
        return 4 * exchange_rate

    def net_inflow(self, exchange_rate: Array, y: Array) -> Array:
        """The diffusion term of dy/dt. `exchange_rate` is (stage, batch)."""
        curvature = second_difference(y[:, : self.places], self.boundary)
        if self.has_coarse_copy:
            curvature = jnp.concatenate([curvature, second_difference(y[:, self.places :], self.boundary) / 4], axis=1)
        return exchange_rate[:, None] * curvature


def line_boundary(structure: Structure) -> str:
    """A line that was chosen for the run stands for an endless one, so nothing is lost at its ends."""
    space = structure.scenario.space
    if not (structure.rasters or (space and space.bounds)):
        return "reflecting"
    return space.boundary if space else "absorbing"


def second_difference(y: Array, boundary: str) -> Array:
    """A local sum, so the far tail keeps its relative accuracy and round-off seeds nothing ahead of a front."""
    if boundary == "periodic":
        return jnp.roll(y, 1, axis=1) + jnp.roll(y, -1, axis=1) - 2 * y
    padded, point = jnp.pad(y, ((0, 0), (1, 1), (0, 0))), jnp.arange(y.shape[1])[:, None]
    neighbours = jnp.where((point == 0) | (point == y.shape[1] - 1), 1, 2)
    return padded[:, :-2] + padded[:, 2:] - neighbours * y

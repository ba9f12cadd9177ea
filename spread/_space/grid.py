"""The regular grid of a line or a plane: x_i = low + i * dx is the centre of cell i."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from spread._errors import ModelError
from spread._memory import require_memory
from spread._model.sections.space import Space
from spread._model.structure import Structure
from spread._study.study import Study

Bounds = Sequence[tuple[float, float]]  # one (low, high) per axis, x first, as a scenario gives them

_ROUND_WIDTHS = np.array([1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8])
_WORKING_COPIES = 12  # of the state, during a step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid:
    """Axes are in the order of an array's: (x,) or (y, x). Only the shape is compiled in."""

    low: tuple[Any, ...]
    dx: Any
    shape: tuple[int, ...] = field(metadata={"static": True})

    @property
    def dims(self) -> tuple[str, ...]:
        return ("y", "x")[-len(self.shape) :]

    @property
    def high(self) -> tuple[Any, ...]:
        return tuple(low + self.dx * (count - 1) for low, count in zip(self.low, self.shape, strict=True))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def coordinates(self, xp: Any = jnp) -> dict[str, Any]:
        """`x`, and in the plane `y`, shaped to broadcast against the grid."""
        points = [low + self.dx * xp.arange(count) for low, count in zip(self.low, self.shape, strict=True)]
        return {"x": points[-1]} | ({"y": points[0][:, None]} if len(points) == 2 else {})


def grid_between(bounds: Bounds, dx: float, stages: int = 1) -> Grid:
    """Points at low, low + dx, ... up to high. It is refused if `stages` densities on it would not fit in memory."""
    spans = [(high - low) / dx * (1 + 1e-12) for low, high in reversed(bounds)]
    if min(spans) < 1:
        raise ModelError(f"space.dx: {dx:g} is wider than the bounds; a grid needs at least two points")
    cells = math.prod(span + 1 for span in spans)
    needed = 8 * _WORKING_COPIES * stages * cells
    require_memory(needed, f"space: a grid of {cells:.3g} cells", "widen dx, or narrow the bounds")
    return Grid(tuple(float(low) for low, _ in reversed(bounds)), float(dx), tuple(int(span) + 1 for span in spans))


def round_cell(most: float) -> float:
    """The largest cell width up to `most` whose multiples are short decimals."""
    choices = _ROUND_WIDTHS * 10.0 ** math.floor(math.log10(most * (1 + 1e-9)))
    return float(f"{choices[choices <= most * (1 + 2e-9)][-1]:.3g}")


def padded_grid(low: float, high: float, dx: float, stages: int = 1) -> Grid:
    """A line that covers low to high, with its points at multiples of dx.

    The number of points is rounded up, so that similar runs share a compiled program.
    """
    needed = (high - low) / dx + 3
    grid_between([(0, needed * dx)], dx, stages)
    unit = 1 << max(int(math.log2(needed)) - 2, 5)
    count = math.ceil(needed / unit) * unit
    return Grid((dx * (round((low + high) / 2 / dx) - count // 2),), dx, (count,))


def declared_bounds(study: Study) -> Bounds | None:
    space = study.structure.scenario.space
    if space is None or space.bounds is None:
        return None
    bounds = [
        (study.fixed_value(low, "space.bounds"), study.fixed_value(high, "space.bounds")) for low, high in space.bounds
    ]
    for low, high in bounds:
        if not low < high:
            raise ModelError(f"space.bounds: expected [low, high], and {low:g} is not below {high:g}")
    return bounds


def declared_dx(study: Study) -> float | None:
    space = study.structure.scenario.space
    if space is None or space.dx is None:
        return None
    if (dx := study.fixed_value(space.dx, "space.dx")) <= 0:
        raise ModelError(f"space.dx: is {dx:g}; it must be positive")
    return dx


def declared_grid(study: Study) -> Grid | None:
    """The grid of the model's maps or of `[space]`, or None if its bounds or dx must be chosen automatically."""
    bounds, dx, stages = declared_bounds(study), declared_dx(study), len(study.structure.stages)
    rasters = study.structure.rasters
    if not rasters:
        return grid_between(bounds, dx, stages) if bounds and dx else None
    place, raster = max(rasters.items(), key=lambda item: item[1].cell is not None)
    shape = raster.values.shape
    if raster.cell is not None and raster.origin is not None:
        grid = Grid(tuple(map(float, reversed(raster.origin))), float(raster.cell), shape)
    elif bounds:
        width = dx or (bounds[0][1] - bounds[0][0]) / max(shape[-1] - 1, 1)
        grid = Grid(tuple(low for low, _ in reversed(bounds)), width, shape)
    elif dx:
        grid = Grid((0.0,) * len(shape), dx, shape)
    else:
        raise ModelError(f"{place}: this map does not say how wide its cells are; give dx or bounds under [space]")
    own = np.array([grid.low, grid.high]).T[::-1] if len(grid.low) == len(shape) else None
    if own is None or (
        bounds and (len(bounds) != len(shape) or np.abs(own - bounds).max() > 0.501 * grid.dx * study.structure.split)
    ):
        raise ModelError(f"space.bounds: they are not those of the map {place}, of {shape} cells; leave them out")
    return grid


def takes_coarse_cells(structure: Structure) -> bool:
    """Whether a kernel may be narrower than a cell. That is allowed only on a map, whose cell width is given."""
    return bool(structure.rasters) and (structure.scenario.space or Space()).quadrature == "conservative"


def grid_coords(study: Study, grid: Grid) -> dict[str, Any]:
    units = {"units": study.units("{distance}")}
    digits = max(0, 9 - math.floor(math.log10(grid.dx)))  # 3 × 0.1 as 0.3, which is what a user will select
    return {name: (name, np.round(points.ravel(), digits), units) for name, points in grid.coordinates(np).items()}

"""The cells on which one set's habitat is solved. Without a map they tile `[space] bounds` exactly."""

import math
from typing import Any, NamedTuple

import numpy as np

from spread._analysis.grid import Grid
from spread._analysis.lifecycle.rates import lifecycle_of, parts_of
from spread._memory import require_memory
from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._numerics.families import FAMILIES
from spread._numerics.linear_steps import KRYLOV_VECTORS

# By the number of axes. When dx is left out: cells to a kernel's width, and the fewest and most along an axis.
_AUTOMATIC = {1: (8, 512, 8192), 2: (2, 64, 256)}
_FEWEST_CELLS, _MOST_SAMPLES, _SAMPLES_A_CELL = 16, 1 << 21, 256


class Cells(NamedTuple):
    """Rates are taken at `samples` points along each axis of a cell, so that an edge may fall within one."""

    grid: Grid
    samples: int = 1
    north: float = math.inf  # square cells may overshoot the bounds in y
    is_declared: bool = True  # only then does `[space] quadrature` apply

    def points(self, samples: int) -> dict[str, Any]:
        if not self.grid.shape:
            return {}
        dx = self.grid.dx / samples
        low = tuple(own - (self.grid.dx - dx) / 2 for own in self.grid.low)
        return Grid(low, dx, tuple(count * samples for count in self.grid.shape)).coordinates(np)

    def mean(self, values: Any, samples: int) -> np.ndarray:
        """Each cell's mean of `values` at `points(samples)`."""
        shape = self.grid.shape
        split = np.broadcast_to(values, [count * samples for count in shape])
        split = split.reshape([size for count in shape for size in (count, samples)])
        return split.mean(axis=tuple(range(1, 2 * len(shape), 2)))


NO_SPACE = Cells(Grid((), 1.0, ()))


def finest_kernel(structure: Structure, scopes: list[Scope]) -> float:
    """The shortest distance that a grid must resolve, over these environments."""
    moves = [move for _, move in parts_of(structure) if move.family != "stay"]
    cores = [float(FAMILIES[move.family].core(*move.parameters(scope))) for move in moves for scope in scopes]
    return min(cores, default=math.inf)


def _width(structure: Structure, lengths: np.ndarray, core: float, declared: float | None) -> float:
    per_kernel, fewest, most = _AUTOMATIC[len(lengths)]
    longest = lengths.max()
    count = np.clip(per_kernel * longest / core, fewest, most)
    if structure.names_in(lifecycle_of(structure)) & {"x", "y"}:
        return longest / count if declared is None else declared
    # Uniform rates have no detail to resolve, and the fine grid of a long simulation would take minutes here.
    if declared is not None and not 0 < declared < longest / most < core / 2:
        return declared
    return longest / min(count, max(2 * fewest, 2 * longest / core))


def cells_within(structure: Structure, scope: Scope, core: float, coarsening: float) -> Cells | None:
    """Cells about `coarsening` times as wide as declared or chosen. None if the bounds or dx make no sense."""
    space = structure.scenario.space
    assert space is not None and space.bounds is not None
    lows, highs = np.array([[scope(low), scope(high)] for low, high in reversed(space.bounds)], float).T
    lengths, declared = highs - lows, scope(space.dx) if space.dx else None
    dx = _width(structure, lengths, core, declared)
    if not (np.isfinite(lengths).all() and lengths.min() > 0 and 0 < dx < np.inf):
        return None
    is_declared = dx == declared
    cells = math.prod(lengths / dx + _FEWEST_CELLS)
    needed = 8 * (KRYLOV_VECTORS + 16) * len(structure.stages) * cells
    require_memory(needed, f"space: a grid of {cells:.3g} cells", "widen dx, or narrow the bounds")
    dx = lengths[-1] / round(max(lengths[-1] / dx, _FEWEST_CELLS * lengths[-1] / lengths.min()) / coarsening)
    absorbs = space.boundary == "absorbing"
    shape = tuple(math.ceil(length / dx - 1e-6) if absorbs else round(length / dx) for length in lengths)
    samples = np.clip(_MOST_SAMPLES / math.prod(shape), 4, _SAMPLES_A_CELL) ** (1 / len(shape))
    north = highs[0] if absorbs and len(shape) == 2 else math.inf
    return Cells(Grid(tuple(lows + dx / 2), dx, shape), int(samples), north, is_declared)

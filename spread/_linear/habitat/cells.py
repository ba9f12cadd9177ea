"""The cells on which one set's habitat is solved. Without a map they tile `[space] bounds` exactly."""

import math
from typing import Any, NamedTuple

import numpy as np

from spread._dynamics.discrete.rates import lifecycle_of, parts_of
from spread._memory import require_memory
from spread._model.parameters import Scope
from spread._model.sections.kernels import Move
from spread._model.structure import Structure
from spread._numerics.kernels.families import FAMILIES
from spread._numerics.waves.arnoldi import KRYLOV_VECTORS
from spread._space.grid import Grid

# The grid when dx is left out, by number of axes: cells per kernel width, and the fewest and most cells per axis.
_AUTOMATIC = {1: (8, 512, 8192), 2: (2, 64, 256)}
_FEWEST_CELLS, _MOST_SAMPLES, _SAMPLES_PER_CELL = 16, 1 << 21, 256
LONGEST_SHARP_REACH = {"uniform": 1 << 19, "empirical": 1 << 15}  # in cells; empirical weights cost more to compute


class Cells(NamedTuple):
    """A grid whose rates are sampled at `samples` points per axis in each cell, so an edge may fall within a cell."""

    grid: Grid
    samples: int = 1
    north: float = math.inf  # the upper bound of y, which square cells may overshoot
    is_declared: bool = True  # dx is the model's own; only then does `[space] quadrature` apply
    cuts: np.ndarray | None = None  # on a line whose cells are cut at edges: the index of each piece's first sample

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one stage's density: that of the grid, or (pieces,) if cells are cut."""
        return self.grid.shape if self.cuts is None else self.cuts.shape

    @property
    def piece_sizes(self) -> np.ndarray:
        """The number of samples in each piece."""
        assert self.cuts is not None
        return np.diff(self.cuts, append=self.grid.cells * self.samples)

    def points(self, samples: int) -> dict[str, Any]:
        """The coordinates of the sampled points. With one sample they are the centres of the cells, or pieces."""
        if not self.grid.shape:
            return {}
        if self.cuts is not None and samples == 1:
            middles = (self.cuts + self.piece_sizes / 2) / self.samples
            return {"x": self.grid.low[0] + (middles - 0.5) * self.grid.dx}
        dx = self.grid.dx / samples
        low = tuple(own - (self.grid.dx - dx) / 2 for own in self.grid.low)
        return Grid(low, dx, tuple(count * samples for count in self.grid.shape)).coordinates(np)

    def mean(self, values: Any, samples: int) -> np.ndarray:
        """Each cell's mean of `values` at `points(samples)`."""
        shape = self.grid.shape
        if self.cuts is not None and samples == 1:
            return np.broadcast_to(values, self.shape)
        if self.cuts is not None:
            return np.add.reduceat(np.broadcast_to(values, shape[0] * samples) * 1.0, self.cuts) / self.piece_sizes
        split = np.broadcast_to(values, [count * samples for count in shape])
        split = split.reshape([size for count in shape for size in (count, samples)])
        return split.mean(axis=tuple(range(1, 2 * len(shape), 2)))


NO_SPACE = Cells(Grid((), 1.0, ()))


def finest_kernel(structure: Structure, scopes: list[Scope]) -> float:
    """The shortest distance that a grid must resolve, over these environments."""
    moves = [move for _, move in parts_of(structure) if move.family != "stay"]
    cores = [float(FAMILIES[move.family].core(*move.parameters(scope))) for move in moves for scope in scopes]
    return min(cores, default=math.inf)


def repeats_along_a_line(structure: Structure) -> bool:
    space = structure.scenario.space
    return space is not None and space.boundary == "periodic" and structure.axes == 1


def sharp_end(move: Move, scope: Scope) -> float:
    """The distance at which a kernel stops abruptly; 0 for one that fades."""
    return float(np.max(move.parameters(scope)[0])) if move.family in LONGEST_SHARP_REACH else 0.0


def cut_at_edges(structure: Structure, scopes: list[Scope], cells: Cells) -> Cells:
    """Cut a line's cells where a rate jumps, since individuals that stay meet their local rates, not a cell's mean."""
    staying = [term.rate for route, move in parts_of(structure) if move.is_still for term in route.terms]
    if len(cells.grid.shape) != 1 or "x" not in structure.depends_on(*staying):
        return cells
    lifecycle, count = lifecycle_of(structure), cells.grid.cells * cells.samples
    entries = [*(term.rate for route in lifecycle.routes for term in route.terms), *lifecycle.ceiling.values()]
    begins = np.arange(count) % cells.samples == 0
    for scope in (scope.where(cells.points(cells.samples)) for scope in scopes):
        for rate in (rate for entry in entries if np.ndim(rate := scope(entry))):
            steps = np.pad(np.abs(np.diff(1.0 * rate)), 1)
            begins[1:] |= steps[1:-1] > 4 * (steps[:-2] + steps[2:]) + 1e-9 * np.abs(rate[1:])
    return cells._replace(cuts=np.flatnonzero(begins)) if begins.sum() <= 3 * cells.grid.cells else cells


def _cell_width(structure: Structure, lengths: np.ndarray, core: float, declared: float | None, least: float) -> float:
    per_kernel, fewest, most = _AUTOMATIC[len(lengths)]
    longest = lengths.max()
    count = np.clip(per_kernel * longest / core, fewest, most)
    if structure.names_in(lifecycle_of(structure)) & {"x", "y"}:
        return max(longest / count, min(least, longest / (2 * _FEWEST_CELLS))) if declared is None else declared
    # Uniform rates have no detail to resolve, and the fine grid of a long simulation would take minutes here.
    if declared is not None and not 0 < declared < longest / most < core / 2:
        return declared
    return longest / min(count, max(2 * fewest, 2 * longest / core))


def least_width(structure: Structure, scopes: list[Scope]) -> float:
    """The narrowest cell whose weights reach the sharp end of every kernel. It is 0 except on a periodic line."""
    moves = [move for _, move in parts_of(structure) if move.family in LONGEST_SHARP_REACH]
    widths = [1.1 * sharp_end(move, scope) / LONGEST_SHARP_REACH[move.family] for move in moves for scope in scopes]
    return max(widths, default=0.0) * repeats_along_a_line(structure)


def cells_within(structure: Structure, scope: Scope, core: float, least: float, coarsening: float) -> Cells | None:
    """Cells about `coarsening` times as wide as declared or chosen. None if the bounds or dx make no sense.

    Chosen cells resolve the distance `core`, and are no narrower than `least` unless that leaves too few.
    """
    space = structure.scenario.space
    assert space is not None and space.bounds is not None
    lows, highs = np.array([[scope(low), scope(high)] for low, high in reversed(space.bounds)], float).T
    lengths, declared = highs - lows, scope(space.dx) if space.dx else None
    dx = _cell_width(structure, lengths, core, declared, least)
    if not (np.isfinite(lengths).all() and lengths.min() > 0 and 0 < dx < np.inf):
        return None
    is_declared = dx == declared
    cells = math.prod(lengths / dx + _FEWEST_CELLS)
    needed = 8 * (KRYLOV_VECTORS + 16) * len(structure.stages) * cells
    require_memory(needed, f"space: a grid of {cells:.3g} cells", "widen dx, or narrow the bounds")
    dx = lengths[-1] / round(max(lengths[-1] / dx, _FEWEST_CELLS * lengths[-1] / lengths.min()) / coarsening)
    absorbs = space.boundary == "absorbing"
    shape = tuple(math.ceil(length / dx - 1e-6) if absorbs else round(length / dx) for length in lengths)
    most = _SAMPLES_PER_CELL * (max(_AUTOMATIC[1][1] // shape[0], 1) if repeats_along_a_line(structure) else 1)
    samples = np.clip(_MOST_SAMPLES / math.prod(shape), 4, most) ** (1 / len(shape))
    north = highs[0] if absorbs and len(shape) == 2 else math.inf
    return Cells(Grid(tuple(lows + dx / 2), dx, shape), int(samples), north, is_declared)

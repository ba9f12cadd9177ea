"""Choosing the part of the grid that a run needs: a box round a small start, or half of a symmetric line.

These are forecasts from a few of the sets. Each run checks its window, and is done again on the whole grid if it must.
"""

import math
from typing import NamedTuple

import numpy as np

from spread._dynamics.discrete.rates import has_fat_family, lifecycle_of, parts_of
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.sections.raster import Raster
from spread._simulate.discrete.spread_bounds import LEAD, SpreadBounds
from spread._space.grid import Grid
from spread._space.initial import initial_density, on_grid, releases_of
from spread._space.window import Window
from spread._study.study import Study

DEPTH_IN_THE_PLANE = 70.0  # densities are followed down to exp(−70), or 4e-31, of the start's
_LEAST_WORK = 500_000  # cells times steps; for less, a window saves nothing that would be noticed
_LARGEST_SHARE = 0.8  # of the grid's cells
_ROUNDED_TO = 64  # cells along each axis, so that similar runs share a program
_MOST_STARTS = 4


class Start(NamedTuple):
    """The initial state of a run in the plane, over some of the sets."""

    height: float  # the greatest density
    occupied: list[np.ndarray]  # along each axis, whether each row or column holds anyone


def _scopes_of_starts(study: Study, rows: np.ndarray) -> list[Scope]:
    """One for each of `rows`, or for the first alone if all sets start alike."""
    structure, columns = study.structure, study.design.columns
    is_swept = not structure.names_in(structure.scenario.initial).isdisjoint(columns)
    sets = ({name: column[row] for name, column in columns.items()} for row in (rows if is_swept else rows[:1]))
    return [structure.scope(study.shared | own, np) for own in sets]


def measure_start(study: Study, grid: Grid, rows: np.ndarray) -> Start:
    structure, height, occupied = study.structure, 0.0, [np.zeros(length, bool) for length in grid.shape]
    for number, of_set in enumerate(_scopes_of_starts(study, rows)):
        scope = at_density(structure, on_grid(of_set, grid))
        for given in structure.scenario.initial.values():
            for release in releases_of(given):
                height = np.fmax(height, scope(release.amount) / grid.dx**2)
                for along, low, at in zip(occupied, grid.low, release.at[::-1], strict=False):
                    along[int(np.clip(np.nan_to_num((scope(at) - low) / grid.dx), 0, len(along) - 1))] = True
            if isinstance(given, ScopedFormula | Raster) and number < _MOST_STARTS:
                density = np.broadcast_to(given.values if isinstance(given, Raster) else scope(given), grid.shape)
                highest = np.fmax.reduce(density, axis=None)
                is_occupied, height = density > math.exp(-DEPTH_IN_THE_PLANE) * highest, np.fmax(height, highest)
                occupied = [along | is_occupied.any(axis=1 - axis) for axis, along in enumerate(occupied)]
    return Start(float(height), occupied)


def _may_be_cut(study: Study, grid: Grid, bounds: SpreadBounds, steps: int) -> bool:
    structure = study.structure
    accelerates = has_fat_family(structure) or (bounds.accelerates | bounds.is_unbounded)[bounds.valid].any()
    return grid.cells * steps >= _LEAST_WORK and not (accelerates or lifecycle_of(structure).inflow)


def choose_box(study: Study, grid: Grid, bounds: SpreadBounds, steps: int, start: Start, depth: float) -> Window | None:
    """In the plane. Beyond the box, linear theory keeps the density under exp(−`depth`) of the start's."""
    if not (_may_be_cut(study, grid, bounds, steps) and all(along.any() for along in start.occupied)):
        return None
    # The bounds are for a depth of LEAD. Further out, they fall at least as steeply as they do there.
    distance = (bounds.furthest + (depth - LEAD) / bounds.least_decay_rate)[bounds.valid].max()
    reach, starts, shape = int(min(distance / grid.dx + 1, max(grid.shape))), [], []
    for along in start.occupied:
        first, last = np.flatnonzero(along)[[0, -1]]
        first, last = max(first - reach, 0), min(last + reach, len(along) - 1)
        shape.append(min(math.ceil((last - first + 1) / _ROUNDED_TO) * _ROUNDED_TO, len(along)))
        starts.append(int(np.clip((first + last + 1 - shape[-1]) // 2, 0, len(along) - shape[-1])))
    is_inside = all(0 < at < whole - length for at, length, whole in zip(starts, shape, grid.shape, strict=True))
    space = study.structure.scenario.space
    absorbs = space is None or space.boundary == "absorbing"
    is_worth_it = math.prod(shape) <= _LARGEST_SHARE * grid.cells
    return Window(tuple(starts), tuple(shape)) if is_worth_it and (absorbs or is_inside) else None


def choose_half(study: Study, grid: Grid, bounds: SpreadBounds, steps: int, rows: np.ndarray) -> Window | None:
    """On a uniform line with no drift, where the start is symmetric about the middle point."""
    structure, space, (length,) = study.structure, study.structure.scenario.space, grid.shape
    drifts = any(move.drifts for _, move in parts_of(structure))
    if drifts or structure.traits.uses_place or (space and space.boundary != "absorbing"):
        return None
    if not _may_be_cut(study, grid, bounds, steps):
        return None
    starts = np.concatenate([initial_density(structure, scope, grid) for scope in _scopes_of_starts(study, rows)])
    for centre in {length // 2, (length - 1) // 2}:
        half = max(centre + 1, length - centre)
        right = np.pad(starts, ((0, 0), (0, 1)))[:, centre : centre + half]
        if not np.allclose(right[:, np.abs(np.arange(length) - centre)], starts, rtol=1e-13, atol=0):
            continue
        # Halves of unequal length have ends that differ, so the population must stay far from them.
        occupied = np.flatnonzero(right.max(axis=0) > math.exp(-LEAD) * right.max()).max(initial=0)
        furthest = (bounds.furthest - LEAD / 2 / bounds.least_decay_rate)[bounds.valid].max()
        if length % 2 or occupied + furthest / grid.dx < half:
            return Window((centre,), (half,), is_mirrored=True)
    return None

"""The line of a reaction-diffusion run: as `[space]` declares it, or chosen to resolve the front and hold the run."""

import math

import numpy as np

from spread._dynamics.continuous.leading_edge import LeadingEdge, leading_edge
from spread._errors import ModelError
from spread._model.section import ScopedFormula
from spread._simulate.continuous.scales import Scales, probe_scales
from spread._space.grid import (
    Bounds,
    Grid,
    declared_bounds,
    declared_dx,
    declared_grid,
    grid_between,
    padded_grid,
    round_cell,
)
from spread._space.initial import has_fat_start, initial_extent
from spread._study.study import Study

# A pulled front on a grid is too fast by the fraction 1/(24·n²), with n cells per decay length √(D/r).
_CELLS_PER_LENGTH = 6
_MOST_REFINEMENT = 4  # the most by which high mortality or a narrow start may refine the grid
_NEGLIGIBLE = 1e-3  # a density below this fraction of the initial peak is negligible
_LEAST_CELLS, _TRIAL_POINTS, _MOST_TRIAL_SETS = 200, 2049, 256


def choose_line(study: Study, duration: float) -> tuple[Grid, Scales, LeadingEdge]:
    if study.structure.axes != 1:
        raise ModelError(
            "space.bounds: [diffusion] runs on a line; in the plane, use a [lifecycle] with a gaussian kernel"
        )
    grid = declared_grid(study) or _automatic_grid(study, duration or 1.0)
    scales = probe_scales(study, grid.coordinates(np)["x"], duration)
    edge = leading_edge(
        study, {"x": grid.coordinates(np)["x"]} | {name: study.shared[name] for name in study.structure.maps}, duration
    )
    if ((coarseness(scales, grid.dx) > 1) & ~edge.is_unbounded).all():
        width = np.sqrt(scales.diffusion / scales.growth).min()
        raise ModelError(
            f"space.dx: {grid.dx:g} is wider than the front, whose decay length is about {width:.2g}; "
            f"give {round_cell(width / _CELLS_PER_LENGTH):g} or less, or leave dx out"
        )
    return grid, scales, edge


def coarseness(scales: Scales, dx: float) -> np.ndarray:
    """The square of a cell's width over the front's decay length."""
    return scales.growth * dx**2 / np.where(scales.diffusion > 0, scales.diffusion, np.inf)


def _automatic_grid(study: Study, duration: float) -> Grid:
    bounds, stages = declared_bounds(study), len(study.structure.stages)
    scales = probe_scales(study, np.zeros(1), duration)
    rows = np.unique(np.linspace(0, study.design.count - 1, _MOST_TRIAL_SETS).astype(int))
    start = initial_extent(study.structure, study.scope_by_set(rows), _decay_length(scales, duration))
    if has_fat_start(study, rows).any():
        start = _core_of_start(study, rows, start)
    # The habitat that the run reaches may be richer than that at its start, and carry it further.
    for _ in range(3):
        low, high = bounds[0] if bounds else _reachable_interval(scales, start, duration)
        scales = probe_scales(study, np.r_[np.linspace(low, high, _TRIAL_POINTS), np.linspace(*start, 65)], duration)
    dx = declared_dx(study) or _cell_width(scales, start[1] - start[0], duration)
    return (
        _grid_within(bounds, dx, stages)
        if bounds
        else padded_grid(*_reachable_interval(scales, start, duration), dx, stages)
    )


def _core_of_start(study: Study, rows: np.ndarray, extent: tuple[float, float]) -> tuple[float, float]:
    """The interval in which a fat-tailed start is not negligible. No line could hold all of it."""
    scope, reach = study.scope_by_set(rows), max(-extent[0], extent[1])
    x = np.geomspace(1e-12 * reach, reach, 4096)
    x = np.r_[-x[::-1], x]
    formulas = (given for given in study.structure.scenario.initial.values() if isinstance(given, ScopedFormula))
    core = [0.0]
    for formula in formulas:
        density = np.nan_to_num(np.atleast_2d(scope.where({"x": x, "t": 0.0})(formula)) + 0 * x, posinf=0)
        is_dense = (density > _NEGLIGIBLE * density.max(axis=1, keepdims=True)).any(axis=0)
        core += list(x[1:][is_dense[1:] != is_dense[:-1]])
    return min(core), max(core)


def _decay_length(scales: Scales, duration: float, rate: np.ndarray | None = None) -> float:
    """The shortest among the sets. With no growth, it is a quarter of the distance that the run diffuses."""
    lengths = np.sqrt(scales.diffusion / np.maximum(scales.growth if rate is None else rate, 16 / duration))
    return float(lengths[lengths > 0].min()) if lengths.any() else 1.0


def _reachable_interval(scales: Scales, start: tuple[float, float], duration: float) -> tuple[float, float]:
    spread = np.sqrt(scales.fastest_diffusion * duration)
    reach = float((spread * (2 * np.sqrt(scales.growth * duration) + 8)).max()) or 1.0
    return start[0] - reach, start[1] + reach


def _cell_width(scales: Scales, start_width: float, duration: float) -> float:
    length = _decay_length(scales, duration)
    finer = _decay_length(scales, duration, scales.decline / 4)
    if start_width > length / 100:  # a narrower start is a step in density, with no width to resolve
        finer = min(finer, start_width)
    return round_cell(float(np.clip(finer, length / _MOST_REFINEMENT, length)) / _CELLS_PER_LENGTH)


def _grid_within(bounds: Bounds, dx: float, stages: int) -> Grid:
    """The last point is on the upper bound."""
    width = bounds[0][1] - bounds[0][0]
    return grid_between(bounds, width / (_LEAST_CELLS * math.ceil(width / dx / _LEAST_CELLS * (1 - 1e-9))), stages)

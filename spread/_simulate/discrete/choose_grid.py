"""Choosing the grid of a run, the part of it that is computed, and how each kernel is convolved there."""

import math
from typing import NamedTuple

import numpy as np

from spread._dynamics.discrete.environment import EnvironmentDraws
from spread._dynamics.discrete.rates import has_fat_family, parts_of
from spread._dynamics.discrete.step import Schemes
from spread._errors import ModelError, unknown
from spread._model.structure import Structure
from spread._numerics.convolution.dispersal import (
    is_narrower_than_a_cell,
)
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._simulate.discrete.choose_schemes import (
    METHODS,
    SEEN_DEPTH,
    SchemeChooser,
)
from spread._simulate.discrete.choose_window import DEPTH_IN_THE_PLANE, choose_box, choose_half, measure_start
from spread._simulate.discrete.kernel_scales import KernelScales
from spread._simulate.discrete.spread_bounds import BoundsProbe, SpreadBounds
from spread._space.grid import (
    Grid,
    declared_bounds,
    declared_dx,
    declared_grid,
    grid_between,
    padded_grid,
    round_cell,
    takes_coarse_cells,
)
from spread._space.window import Window
from spread._study.study import Study

_MOST_CHOSEN_CELLS, _MOST_UNDER_A_FAT_TAIL = 1 << 22, 1 << 16
# With total growth G, leaving out what is exp(−d) of the front changes it by about exp(−d²/4G): this makes that 1e-6.
_EDGE_DEEPENING = 56


class Discretisation(NamedTuple):
    grid: Grid
    schemes: Schemes
    spread_bounds: SpreadBounds
    coarse_set: tuple[list[KernelScales], np.ndarray] | None = None  # kernels and rare rates of the narrowest set
    window: Window | None = None
    window_schemes: Schemes = ()


def choose_discretisation(study: Study, steps: int, draws: EnvironmentDraws | None) -> Discretisation:
    structure, grid = study.structure, declared_grid(study)
    method = structure.scenario.run.method or "auto"
    if method not in METHODS:
        raise ModelError(f"run.method: {unknown('method', method, METHODS)}")
    if grid is None and not structure.traits.disperses:
        raise ModelError("space: nobody moves, so there is no kernel to choose a grid by; give bounds and dx")
    bounds = declared_bounds(study)
    rough = grid or (grid_between(bounds, min(high - low for low, high in bounds) / 200) if bounds else None)
    probe = BoundsProbe(study, rough, steps, draws, needs_bounds=rough is None)
    spread_bounds = probe.spread_bounds
    if not spread_bounds.valid.any():
        # No set will be run, so any finite scales and any grid will do.
        ones, no_schemes = np.ones(len(spread_bounds.valid)), (None,) * len(parts_of(structure))
        spread_bounds = spread_bounds._replace(core=ones, stride=ones, decay_rate=ones)
        return Discretisation(grid or grid_between(bounds or [(-1, 1)], 1), no_schemes, spread_bounds)
    grid = grid or _automatic_grid(study, spread_bounds)
    rows = _representative_sets(spread_bounds)
    kernels = probe.kernels(rows)
    is_coarse = is_narrower_than_a_cell(spread_bounds.core[spread_bounds.valid], grid.dx)
    if is_coarse.all() and not takes_coarse_cells(structure):
        finest = min((k for k in kernels if not k.move.is_still), key=lambda kernel: kernel.core.max())
        raise ModelError(
            f"space.dx: cells of {grid.dx:g} are coarser than the kernel {finest.move.name!r}, whose moves are about "
            f"{finest.core.max():.3g} long; make dx {round_cell(finest.core.max() / 2):g} or less, "
            f"or leave out {'space.quadrature' if structure.rasters else 'dx'}"
        )
    growth = steps * max(spread_bounds.log_growth[rows].max(), 0)
    if len(grid.shape) == 2:
        start = measure_start(study, grid, rows)
        of_start, of_peak = probe.density_range(rows, start.height, growth)
        window = choose_box(study, grid, spread_bounds, steps, start, DEPTH_IN_THE_PLANE + max(of_start - 15, 0))
        # The leading edge that pulls a front deepens as the square root of time.
        span = max(DEPTH_IN_THE_PLANE, of_peak + min(growth + SEEN_DEPTH, math.sqrt(_EDGE_DEEPENING * growth)))
    else:
        window, span = choose_half(study, grid, spread_bounds, steps, rows), math.inf
    chooser = SchemeChooser(study, grid, method, spread_bounds.decay_rate[rows], growth + SEEN_DEPTH, span)
    found = Discretisation(grid, chooser.schemes(kernels), spread_bounds)
    if window and (on_window := chooser.schemes_on(window, kernels, found.schemes)):
        found = found._replace(window=window, window_schemes=on_window)
    if not (is_coarse.any() and takes_coarse_cells(structure)):
        return found
    narrowest = rows[[spread_bounds.core[rows].argmin()]]
    return found._replace(coarse_set=(probe.kernels(narrowest), probe.rare_rates(narrowest)[0]))


def _representative_sets(spread_bounds: SpreadBounds) -> np.ndarray:
    """The valid sets with the most extreme kernels and fronts, and a few between."""
    rows = np.flatnonzero(spread_bounds.valid)
    core, stride, decay_rate = spread_bounds.core, spread_bounds.stride, spread_bounds.decay_rate
    scales = core, stride, decay_rate, spread_bounds.log_growth, decay_rate * stride, *spread_bounds.traits.T
    extremes = [pick(scale[rows]) for scale in scales for pick in (np.argmin, np.argmax)]
    return rows[np.unique([*extremes, *np.linspace(0, len(rows) - 1, 16).astype(int)])]


def _widest_cell(structure: Structure, spread_bounds: SpreadBounds) -> float:
    core, families = spread_bounds.core[spread_bounds.valid], {move.family for _, move in parts_of(structure)}
    if not np.isfinite(core).all():
        raise ModelError("space.dx: is missing, and a kernel that only drifts has no width to choose it by")
    # A pulled front is set by its smooth leading edge. A pushed one, or a habitat, has finer detail.
    is_detailed = spread_bounds.is_pushed[spread_bounds.valid] | structure.traits.uses_place
    if structure.axes == 2:
        return (core / np.where(is_detailed, 4, 2.5)).min()
    widest = core / np.where(is_detailed, 8, 2.5)
    if not all(CATALOGUE[family].is_separable for family in families):  # a sampled Gaussian suits any decay rate
        widest = np.clip(0.3 / spread_bounds.decay_rate[spread_bounds.valid], core / 12, widest)
    return widest.min() / (3 if any(CATALOGUE[family].grid_order == 2 for family in families) else 1)


def _automatic_grid(study: Study, spread_bounds: SpreadBounds) -> Grid:
    structure, valid, bounds = study.structure, spread_bounds.valid, declared_bounds(study)
    stages, dx = len(structure.stages), declared_dx(study)
    if dx is None:
        widest = _widest_cell(study.structure, spread_bounds)
        dx = round_cell(min([widest, *((high - low) / 64 for low, high in bounds or ())]))
        if bounds:
            dx = (bounds[0][1] - bounds[0][0]) / math.ceil((bounds[0][1] - bounds[0][0]) / dx / 2 - 1e-9) / 2
    if bounds:
        return grid_between(bounds, dx, stages)
    low, high = spread_bounds.low[valid].min(), spread_bounds.high[valid].max()
    if has_fat_family(structure) or spread_bounds.accelerates[valid].any():
        half = min((high - low) / 2, _MOST_UNDER_A_FAT_TAIL * dx / 2 - 2 * dx)
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
    if not (high - low) / dx <= _MOST_CHOSEN_CELLS:
        raise ModelError(
            f"space: a grid that resolves the kernels and holds the run would have {(high - low) / dx:.3g} cells; "
            "shorten the run, sweep kernels of more alike lengths, or give bounds and dx"
        )
    return padded_grid(low, high, dx, stages)

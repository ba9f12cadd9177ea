"""Choosing the grid of a run, and how each kernel is convolved on it."""

import math
from typing import NamedTuple

import numpy as np

from spread._dynamics.discrete.environment import EnvironmentDraws
from spread._dynamics.discrete.rates import parts_of
from spread._dynamics.discrete.step import Schemes
from spread._errors import ModelError, unknown
from spread._model.sections.space import Space
from spread._model.structure import Structure
from spread._numerics.convolution.boundaries import period_of
from spread._numerics.convolution.dispersal import (
    ALWAYS_SUMMED,
    NEGLIGIBLE_ON_A_LINE,
    Coarse,
    Scheme,
    is_narrower_than_a_cell,
)
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.kernels.families import FAMILIES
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
from spread._study.study import Study

METHODS = ("auto", "recursive", "direct", "fft")
_MOST_CHOSEN_CELLS, _MOST_UNDER_A_FAT_TAIL = 1 << 22, 1 << 16
_DISTANCES = 2 ** np.arange(-2, 26, 1 / 8)  # in cells
_DEPTH_IN_THE_PLANE, _DEPTH_ON_A_MAP = 20.0, 70.0  # a move is left out at exp(−depth) of the likeliest
_UNDERFLOW = 700.0  # exp(−700) is about the smallest float64
_MOST_TURNS = 8  # times that a kernel may wrap round a domain with no absorbing end
# How much a density or a kernel may fall, in logarithms, across one block of an FFT: on a line, and in the plane.
_FALL_IN_A_BLOCK = {"float64": (4.5, 8.0), "float32": (1.5, 2.0)}


class Discretisation(NamedTuple):
    grid: Grid
    schemes: Schemes
    spread_bounds: SpreadBounds
    coarse_set: tuple[list[KernelScales], np.ndarray] | None = None  # kernels and rare rates of the narrowest set


def declared_space(study: Study) -> Space:
    return study.structure.scenario.space or Space()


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
    depth = steps * max(spread_bounds.log_growth[rows].max(), 0) + _DEPTH_IN_THE_PLANE
    chooser = _SchemeChooser(study, grid, method, spread_bounds.decay_rate[rows], depth)
    schemes = tuple(None if k.move.is_still else chooser.scheme(k) for k in kernels)
    if not (is_coarse.any() and takes_coarse_cells(structure)):
        return Discretisation(grid, schemes, spread_bounds)
    narrowest = rows[[spread_bounds.core[rows].argmin()]]
    return Discretisation(grid, schemes, spread_bounds, (probe.kernels(narrowest), probe.rare_rates(narrowest)[0]))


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
    has_fat_tail = any(CATALOGUE[move.family].tail == "fat" for _, move in parts_of(structure))
    if has_fat_tail or spread_bounds.accelerates[valid].any():
        half = min((high - low) / 2, _MOST_UNDER_A_FAT_TAIL * dx / 2 - 2 * dx)
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
    if not (high - low) / dx <= _MOST_CHOSEN_CELLS:
        raise ModelError(
            f"space: a grid that resolves the kernels and holds the run would have {(high - low) / dx:.3g} cells; "
            "shorten the run, sweep kernels of more alike lengths, or give bounds and dx"
        )
    return padded_grid(low, high, dx, stages)


def _next_power(base: int, above: float) -> int:
    return int(base ** math.ceil(math.log(max(above, 1), base) - 1e-9))


class _SchemeChooser(NamedTuple):
    """Chooses how each kernel is convolved on a grid."""

    study: Study
    grid: Grid
    method: str
    decay_rates: np.ndarray
    depth: float  # nothing rarer than exp(−depth) can grow to be seen within the run

    def scheme(self, kernel: KernelScales) -> Scheme:
        """Sizes on a line are rounded well up, so that other parameter values reuse the compiled program."""
        space, move, shape = declared_space(self.study), kernel.move, self.grid.shape
        is_line, trapezoid = len(shape) == 1, space.quadrature == "trapezoid"
        if trapezoid and not (FAMILIES[move.family].has_density if is_line else CATALOGUE[move.family].is_separable):
            where = "" if is_line else " in the plane"
            raise ModelError(f"space.quadrature: a {move.family} kernel{where} has no trapezoid rule; leave it out")
        drift = np.abs(kernel.drift).max() / self.grid.dx
        coarse = self._coarseness(kernel)
        is_coarse = coarse != "never"
        if move.family == "laplace" and is_line and self.method in ("auto", "recursive") and not is_coarse:
            margin = max(_next_power(4, drift + 2), 64) if move.drifts else 0
            return Scheme(move.family, "recursive", shape, space.boundary, trapezoid, margin)
        if self.method == "recursive" and move.family != "stay":
            raise ModelError(
                f"run.method: recursive is for Laplace kernels on a line that are wider than a cell, "
                f"unlike {move.name!r}; use auto"
            )
        distances = np.tile(_DISTANCES * self.grid.dx, (len(kernel.drift), 1))
        log_tail = kernel.log_tail(distances)
        needed = self._reach(kernel, distances, log_tail) + drift + is_coarse
        reach = (
            math.ceil(needed / 4) * 4 if not is_line else ALWAYS_SUMMED * _next_power(4, 1.2 * needed / ALWAYS_SUMMED)
        )
        turns = 1 if space.boundary == "absorbing" else _MOST_TURNS if is_line else 2
        reach = min(reach, turns * period_of(max(shape), space.boundary) + math.ceil(drift) * (turns > 1))
        must_sum = self.method == "direct" or move.family == "stay"
        if must_sum or (self.method == "auto" and self._prefers_direct_sum(kernel, min(needed, reach), is_coarse)):
            return Scheme(move.family, "direct", shape, space.boundary, trapezoid, reach, (), coarse)
        levels = self._levels(kernel, log_tail, min(needed, reach), drift)
        return Scheme(move.family, "fft", shape, space.boundary, trapezoid, reach, levels, coarse)

    def _coarseness(self, kernel: KernelScales) -> Coarse:
        is_narrow = is_narrower_than_a_cell(kernel.core, self.grid.dx) & takes_coarse_cells(self.study.structure)
        is_constant = kernel.drift.shape[1] == 1  # over the years
        return "always" if is_narrow.all() and is_constant else "sometimes" if is_narrow.any() else "never"

    def _reach(self, kernel: KernelScales, distances: np.ndarray, log_tail: np.ndarray) -> float:
        """In cells. On a uniform habitat a move matters if it feeds the leading edge; elsewhere, if it is ever seen."""
        is_line, is_habitat = len(self.grid.shape) == 1, self.study.structure.traits.uses_place
        tilted = log_tail + self.decay_rates[:, None] * distances
        depth = -math.log(NEGLIGIBLE_ON_A_LINE) if is_line else _DEPTH_IN_THE_PLANE
        matters = tilted > tilted.max(axis=1, keepdims=True) - depth
        deepest = _UNDERFLOW if is_line else min(self.depth, _UNDERFLOW)
        if is_habitat and not is_line and not CATALOGUE[kernel.move.family].is_separable:
            deepest = min(deepest, _DEPTH_ON_A_MAP)
        matters |= (log_tail > -deepest) & (is_habitat | (kernel.pole == 0)[:, None])
        return float(np.where(matters.any(axis=0), _DISTANCES, 0).max()) * 2 ** (1 / 8) + 1

    def _prefers_direct_sum(self, kernel: KernelScales, reach: float, is_coarse: bool) -> bool:
        """Whether a direct sum is faster than an FFT, or is needed for the accuracy of a thin tail on a habitat."""
        if len(self.grid.shape) == 2:
            # On coarse cells a thin tail falls too steeply for the shortest block of an FFT.
            longest = 64 if is_coarse and (kernel.pole > 0).all() else 4
            return CATALOGUE[kernel.move.family].is_separable or reach <= longest
        is_habitat = self.study.structure.traits.uses_place and (kernel.pole > 0).all()
        return reach <= ALWAYS_SUMMED * (16 if is_habitat else 1)

    def _levels(
        self, kernel: KernelScales, log_tail: np.ndarray, reach: float, drift: float
    ) -> tuple[tuple[int, int], ...]:
        """The block length and inner radius of each level of the FFT, in cells. A flatter tail takes longer blocks."""
        fall = _FALL_IN_A_BLOCK[self.study.precision][len(self.grid.shape) - 1]
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num(-np.diff(log_tail) / np.diff(_DISTANCES), nan=0, posinf=0).max(axis=0)
        slopes = np.where(_DISTANCES[:-1] <= reach, slopes, 0)
        steepness = max(self.decay_rates.max(), 1 / kernel.core.min()) * self.grid.dx
        if self.study.structure.traits.uses_place and len(self.grid.shape) == 1 and np.isinf(kernel.pole).all():
            steepness = max(steepness, slopes.max() / 2)
        longest = _next_power(2, max(self.grid.shape) / 2)
        block = int(np.clip(2 ** math.floor(math.log2(fall / steepness)), 4, max(longest, 4)))
        levels = [(block, 0)]
        flattens = (kernel.pole == 0).all() or (len(self.grid.shape) == 1 and np.isfinite(kernel.pole).all())
        while flattens and (block := 4 * block) <= longest:
            steep = np.where(slopes * block > fall, _DISTANCES[1:], 0).max() + drift
            inner = max(steep, 2 * block, 2 * levels[-1][1])
            if inner < reach:
                levels.append((block, _next_power(2, inner)))
        return tuple(levels)

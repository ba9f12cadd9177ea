"""Choosing how each kernel is convolved on a grid: the method, and the longest move that is kept."""

import math
from typing import NamedTuple

import numpy as np

from spread._dynamics.discrete.step import Schemes
from spread._errors import ModelError
from spread._model.sections.space import Space
from spread._numerics.convolution import by_magnitude, multirate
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
from spread._space.grid import (
    Grid,
    takes_coarse_cells,
)
from spread._space.window import Window
from spread._study.study import Study

METHODS = ("auto", "recursive", "direct", "fft")
_DISTANCES = 2 ** np.arange(-2, 26, 1 / 8)  # in cells
SEEN_DEPTH, _DEPTH_ON_A_MAP = 20.0, 70.0  # in the plane, a move is left out at exp(−depth) of the likeliest
_MOST_MAGNITUDES = 16  # the work grows as their square, so with more the FFT in blocks is faster
_MOST_STRIDES = 256  # of the coarse grid within a wide Gaussian's reach, in a sweep of very unlike widths
_LONGEST_MIRROR = 0.5  # of half a line: if moves reach further, the mirror image costs most of what it saves
_UNDERFLOW = 700.0  # exp(−700) is about the smallest float64
_MOST_TURNS = 8  # times that a kernel may wrap round a domain with no absorbing end
# How much a density or a kernel may fall, in logarithms, across one block of an FFT: on a line, and in the plane.
_FALL_IN_A_BLOCK = {"float64": (4.5, 8.0), "float32": (1.5, 2.0)}


def declared_space(study: Study) -> Space:
    return study.structure.scenario.space or Space()


def _next_power(base: int, above: float) -> int:
    return int(base ** math.ceil(math.log(max(above, 1), base) - 1e-9))


class SchemeChooser(NamedTuple):
    """Chooses how each kernel is convolved on a grid."""

    study: Study
    grid: Grid
    method: str
    decay_rates: np.ndarray
    depth: float  # nothing rarer than exp(−depth) can grow to be seen within the run
    span: float  # densities under exp(−span) of the greatest may be left out
    is_cut: bool = False  # the grid is a box within the declared one, so it has no ends that anyone reaches

    @property
    def _is_static(self) -> bool:
        return self.study.platform != "cpu"

    def schemes(self, kernels: list[KernelScales]) -> Schemes:
        found = (None if kernel.move.is_still else self.scheme(kernel) for kernel in kernels)
        return tuple(scheme and scheme._replace(is_static=self._is_static) for scheme in found)

    def schemes_on(self, window: Window, kernels: list[KernelScales], whole: Schemes) -> Schemes | None:
        """The schemes for a window, given those for the `whole` grid. None if the window would save too little."""
        if not window.is_mirrored:
            return self._replace(grid=window.of_grid(self.grid), is_cut=True).schemes(kernels)
        reach = max((scheme.reach * min(scheme.stride, 2) for scheme in whole if scheme), default=0)
        if reach > _LONGEST_MIRROR * window.shape[0]:
            return None
        return tuple(scheme and scheme._replace(shape=window.shape, boundary="mirrored") for scheme in whole)

    def scheme(self, kernel: KernelScales) -> Scheme:
        """Sizes on a line are rounded well up, so that other parameter values reuse the compiled program."""
        space, move, shape = declared_space(self.study), kernel.move, self.grid.shape
        boundary = "absorbing" if self.is_cut else space.boundary
        is_line, trapezoid = len(shape) == 1, space.quadrature == "trapezoid"
        if trapezoid and not (FAMILIES[move.family].has_density if is_line else CATALOGUE[move.family].is_separable):
            where = "" if is_line else " in the plane"
            raise ModelError(f"space.quadrature: a {move.family} kernel{where} has no trapezoid rule; leave it out")
        drift = np.abs(kernel.drift).max() / self.grid.dx
        coarse = self._coarseness(kernel)
        is_coarse = coarse != "never"
        if move.family == "laplace" and is_line and self.method in ("auto", "recursive") and not is_coarse:
            margin = max(_next_power(4, drift + 2), 64) if move.drifts else 0
            return Scheme(move.family, "recursive", shape, boundary, trapezoid, margin)
        if self.method == "recursive" and move.family != "stay":
            raise ModelError(
                f"run.method: recursive is for Laplace kernels on a line that are wider than a cell, "
                f"unlike {move.name!r}; use auto"
            )
        distances = np.tile(_DISTANCES * self.grid.dx, (len(kernel.drift), 1))
        log_tail = kernel.log_tail(distances)
        needed = self._reach(kernel, distances, log_tail) + drift + is_coarse
        if move.family == "gaussian" and is_line and self.method == "auto" and boundary == "absorbing":
            narrowest, widest = kernel.core.min() / self.grid.dx, kernel.parameters.max() / self.grid.dx
            stride, reach = multirate.stride_for(narrowest), multirate.half_reach(needed, widest)
            if stride > 1 and reach <= _MOST_STRIDES * stride and needed < shape[0]:
                reach = 8 * stride * math.ceil(reach / (8 * stride))
                return Scheme(move.family, "direct", shape, boundary, trapezoid, reach, stride=stride)
        if not is_line:
            reach = math.ceil(needed / 4) * 4
        elif self._is_static:  # every weight is then used
            reach = ALWAYS_SUMMED * math.ceil(needed / ALWAYS_SUMMED)
        else:
            reach = ALWAYS_SUMMED * _next_power(4, 1.2 * needed / ALWAYS_SUMMED)
        turns = 1 if boundary == "absorbing" else _MOST_TURNS if is_line else 2
        reach = min(reach, turns * period_of(max(shape), boundary) + math.ceil(drift) * (turns > 1))
        must_sum = self.method == "direct" or move.family == "stay"
        if must_sum or (self.method == "auto" and self._prefers_direct_sum(kernel, min(needed, reach), is_coarse)):
            return Scheme(move.family, "direct", shape, boundary, trapezoid, reach, (), coarse)
        if not is_line and (count := by_magnitude.levels_for(self.span, self.study.precision)) <= _MOST_MAGNITUDES:
            return Scheme(move.family, "fft", shape, boundary, trapezoid, reach, (), coarse, magnitudes=count)
        levels = self._levels(kernel, log_tail, min(needed, reach), drift)
        return Scheme(move.family, "fft", shape, boundary, trapezoid, reach, levels, coarse)

    def _coarseness(self, kernel: KernelScales) -> Coarse:
        is_narrow = is_narrower_than_a_cell(kernel.core, self.grid.dx) & takes_coarse_cells(self.study.structure)
        is_constant = kernel.drift.shape[1] == 1  # over the years
        return "always" if is_narrow.all() and is_constant else "sometimes" if is_narrow.any() else "never"

    def _reach(self, kernel: KernelScales, distances: np.ndarray, log_tail: np.ndarray) -> float:
        """In cells. On a uniform habitat a move matters if it feeds the leading edge; elsewhere, if it is ever seen."""
        is_line, is_habitat = len(self.grid.shape) == 1, self.study.structure.traits.uses_place
        tilted = log_tail + self.decay_rates[:, None] * distances
        depth = -math.log(NEGLIGIBLE_ON_A_LINE) if is_line else SEEN_DEPTH
        matters = tilted > tilted.max(axis=1, keepdims=True) - depth
        deepest = _UNDERFLOW if is_line else min(self.depth, _UNDERFLOW)
        if is_habitat and not is_line and not CATALOGUE[kernel.move.family].is_separable:
            deepest = min(deepest, _DEPTH_ON_A_MAP)
        matters |= (log_tail > -deepest) & (is_habitat | (kernel.pole == 0)[:, None])
        return float(np.where(matters.any(axis=0), _DISTANCES, 0).max()) * 2 ** (1 / 8) + 1

    def _prefers_direct_sum(self, kernel: KernelScales, reach: float, is_coarse: bool) -> bool:
        """Whether a direct sum is faster than an FFT, or is needed for the accuracy of a thin tail on a habitat."""
        if len(self.grid.shape) == 2:
            # On coarse cells a thin tail falls by many powers of ten from one cell to the next.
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

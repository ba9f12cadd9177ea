"""Dispersal on a grid: n'(x) = ∫ k(x − y)·n(y) dy, as n'[i] = Σ_j weights[i − j]·n[j].

This file combines a kernel's weights, a method of convolution and a boundary condition into one operator.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from spread._numerics.convolution import block_fft, by_magnitude, direct, multirate, recursive
from spread._numerics.convolution.boundaries import onto_grid, period_of, wrap_kernel
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.kernels.coarse_weights import coarse_line_weights, coarse_plane_weights
from spread._numerics.kernels.families import FAMILIES
from spread._numerics.kernels.line import Family
from spread._numerics.kernels.line_weights import geometric, line_weights, offsets_within, with_mass
from spread._numerics.kernels.plane_weights import plane_weights

Coarse = Literal["never", "sometimes", "always"]
Operator = Callable[[Array], Array]

# A move is left out once weight·exp(s·distance), with s the front's decay rate, is below this fraction of the largest.
NEGLIGIBLE_ON_A_LINE = 1e-16
ALWAYS_SUMMED = 128  # cells: on a line, moves up to this length are never left out


class Scheme(NamedTuple):
    """All about one kernel's convolution that is fixed when the program is compiled."""

    family: str
    method: str  # recursive, direct or fft
    shape: tuple[int, ...]
    boundary: str  # or "mirrored": the right half of a symmetric line, whose first point is the centre
    trapezoid: bool
    reach: int  # in cells: the longest move that has a weight (for the recursion, the longest drift)
    levels: tuple[tuple[int, int], ...] = ()  # for the FFT: each block length, and the shortest move that uses it
    coarse: Coarse = "never"  # whether the kernel is narrower than a map's cells
    magnitudes: int = 0  # for the FFT: if not 0, it spans the grid in this many levels of magnitude, with no blocks
    stride: int = 1  # for a wide Gaussian's direct sum: the cells between the points of its coarse grid
    is_static: bool = False  # no conditional and no loop of unknown count, each of which makes a GPU wait on the host


class Dispersal(NamedTuple):
    move: Operator
    log_mgf: Callable[[Array], Array]  # log of the moment generating function of the weights along x
    is_batched: bool = False  # it is faster to move several stages in one call


def is_narrower_than_a_cell(core: Any, dx: Any) -> Any:
    return core < dx * (1 - 1e-9)


def _by_width(
    coarse: Coarse, core: Any, dx: Array, if_narrow: Callable[[], Array], if_wide: Callable[[], Array]
) -> Array:
    if coarse == "sometimes":
        return jax.lax.cond(is_narrower_than_a_cell(core, dx), if_narrow, if_wide)
    return if_narrow() if coarse == "always" else if_wide()


def weights_on_a_line(
    family: Family, parameters: Sequence[Any], drift: Array, dx: Array, reach: int, trapezoid: bool, coarse: Coarse
) -> Array:
    if_narrow = partial(coarse_line_weights, family, parameters, drift, dx, offsets_within(reach))
    if_wide = partial(line_weights, family, parameters, drift, dx, reach, trapezoid)
    return _by_width(coarse, family.core(*parameters), dx, if_narrow, if_wide)


def weights_in_the_plane(
    family: Family, parameters: Sequence[Any], drift: Array, dx: Array, reach: int, coarse: Coarse
) -> Array:
    """The weights, (y, x), of a kernel that is not separable."""
    if_narrow = partial(coarse_plane_weights, family, parameters, drift, dx, offsets_within(reach))
    if_wide = partial(plane_weights, family, parameters, drift, dx, reach)
    return _by_width(coarse, family.core(*parameters), dx, if_narrow, if_wide)


def dispersal(scheme: Scheme, parameters: Sequence[Any], drift: Array, dx: Array, tilt: Array | None) -> Dispersal:
    """The operator that moves a density by one kernel. `drift` has one number per axis of the array, x last.

    `tilt` is the decay rate of the steepest front, per unit of distance, and decides which weights are negligible.
    Infinity keeps every weight that does not underflow. None does too, in loops of a fixed length, which reverse-mode
    derivatives need.
    """
    tilt_per_cell = jnp.zeros_like(dx) if tilt is None else tilt * dx
    if scheme.method == "recursive":
        return _by_recursion(scheme, parameters[0], drift[0], dx)
    if scheme.stride > 1:
        return _by_multirate(scheme, parameters[0], drift[0], dx)
    family, offsets = FAMILIES[scheme.family], offsets_within(scheme.reach)
    # Under a fat tail the longest moves set the speed, so none is negligible.
    tilt_per_cell = jnp.where(family.pole(*parameters) == 0, jnp.inf, tilt_per_cell)
    along = partial(
        weights_on_a_line,
        family,
        parameters,
        dx=dx,
        reach=scheme.reach,
        trapezoid=scheme.trapezoid,
        coarse=scheme.coarse,
    )
    if len(scheme.shape) == 1 or (CATALOGUE[scheme.family].is_separable and scheme.method == "direct"):
        lines = [along(own) for own in drift]
        if len(lines) == 2 and not scheme.trapezoid:  # in the plane the tail is cut sooner, so restore the mass
            lines = [jnp.where(line.sum() > 1 - 1e-6, with_mass(line, 1), line) for line in lines]
        operators = [
            _with_boundary(scheme, line, (axis,), None if tilt is None else tilt_per_cell)
            for axis, line in enumerate(lines)
        ]
        along_x = lines[-1]
    else:
        if CATALOGUE[scheme.family].is_separable:
            weights = jnp.outer(along(drift[0]), along(drift[1]))
        else:
            weights = weights_in_the_plane(family, parameters, drift, dx, scheme.reach, scheme.coarse)
        operators, along_x = [_with_boundary(scheme, weights, (0, 1), None)], weights.sum(axis=0)

    def move(density: Array) -> Array:
        for operator in operators:
            density = operator(density)
        return density

    return Dispersal(move, lambda s: logsumexp(jnp.log(along_x) + s * dx * offsets))


def _with_boundary(scheme: Scheme, weights: Array, axes: tuple[int, ...], tilt: Array | None) -> Operator:
    """Convolution along `axes` of the grid, which are those of `weights`."""
    if scheme.boundary in ("absorbing", "mirrored"):
        convolve = _convolution(scheme, weights, axes, _effective_reach(scheme, weights, tilt))
        return _with_mirror(convolve, _mirrored_cells(scheme, scheme.reach))
    # Mass beyond the last weight has wrapped around the domain many times, so it is spread uniformly.
    beyond = 1 - weights.sum()
    beyond = jnp.where((beyond > 100 * jnp.finfo(weights.dtype).eps) & (not scheme.trapezoid), beyond, 0)
    periods = [period_of(scheme.shape[axis], scheme.boundary) for axis in axes]
    margin = min(scheme.reach, max(periods) // 2)
    reach = _effective_reach(scheme, weights, tilt)
    for own_axis, period in enumerate(periods):
        weights = wrap_kernel(weights, period, margin, own_axis)
    padded = tuple(length + 2 * margin * (axis in axes) for axis, length in enumerate(scheme.shape))
    reach = None if reach is None else jnp.minimum(reach, margin)
    convolve = _convolution(scheme._replace(shape=padded), weights, axes, reach)

    def move(density: Array) -> Array:
        arrivals = convolve(jnp.pad(density, [(margin * (axis in axes),) * 2 for axis in range(density.ndim)]))
        for axis in axes:
            arrivals = onto_grid(arrivals, -margin, scheme.shape[axis], scheme.boundary, axis)
        return arrivals + beyond * density.mean(axis=axes, keepdims=True)

    return move


def _mirrored_cells(scheme: Scheme, reach: int) -> int:
    """How many cells of the left half of a symmetric line send anyone to the right half."""
    return min(reach, scheme.shape[0] - 1) if scheme.boundary == "mirrored" else 0


def _with_mirror(convolve: Operator, cells: int) -> Operator:
    return (lambda half: convolve(jnp.concatenate([half[cells:0:-1], half]))[cells:]) if cells else convolve


def _effective_reach(scheme: Scheme, weights: Array, tilt: Array | None) -> Array | None:
    """The longest move that is not negligible, in cells. None means that every weight is used."""
    if tilt is None or scheme.is_static or len(scheme.shape) > 1:
        return None
    cells = jnp.abs(offsets_within(scheme.reach))
    tilted = jnp.log(weights) + jnp.minimum(tilt, 1e4) * cells
    matters = (tilted > tilted.max() + jnp.log(NEGLIGIBLE_ON_A_LINE)) | (cells <= ALWAYS_SUMMED)
    return jnp.where(matters & (weights > 0), cells, 0).max().astype(int)


def _convolution(scheme: Scheme, weights: Array, axes: tuple[int, ...], reach: Array | None) -> Operator:
    if scheme.magnitudes:
        return by_magnitude.convolution(weights, scheme.shape, scheme.magnitudes, may_branch=not scheme.is_static)
    if scheme.method == "fft":
        return _by_fft(scheme, weights, reach)
    if len(scheme.shape) == 1:
        blocks = direct.toeplitz_blocks(weights)
        if scheme.is_static:
            return lambda density: direct.convolve_rows(density[None], blocks)[0]
        return lambda density: direct.convolve_line(density, blocks, len(weights) // 2 if reach is None else reach)
    blocks = direct.toeplitz_blocks(weights, min(direct.BLOCK, max(8, weights.shape[-1] // 2)))
    convolve = {(0,): direct.convolve_columns, (1,): direct.convolve_rows, (0, 1): direct.convolve_plane}[axes]
    if scheme.is_static and axes == (0,):  # one product, where a CPU does better with a loop over blocks
        return lambda density: direct.convolve_rows(density.T, blocks).T
    return lambda density: convolve(density, blocks)


def _by_fft(scheme: Scheme, weights: Array, reach: Array | None) -> Operator:
    """A sum of convolutions, one per band of distance. Longer moves use longer blocks, as the tail is flatter."""
    longest = weights.shape[0] // 2
    levels = [level for level in scheme.levels if level[1] <= longest]
    kernels = []
    for (block, inner), outer in zip(levels, [*(inner - 1 for _, inner in levels[1:]), longest], strict=True):
        cells = jnp.abs(offsets_within(outer))
        ring = (cells if weights.ndim == 1 else jnp.maximum(cells[:, None], cells[None])) >= inner
        part = weights[(slice(longest - outer, longest + outer + 1),) * weights.ndim]
        kernels.append(block_fft.kernel_spectra(jnp.where(ring, part, 0), block))
    return lambda density: jnp.asarray(sum(block_fft.convolve(density, kernel, reach) for kernel in kernels))


def _by_multirate(scheme: Scheme, sigma: Array, drift: Array, dx: Array) -> Dispersal:
    cells = _mirrored_cells(scheme, 2 * scheme.reach)
    convolve = multirate.convolution(sigma / dx, drift / dx, scheme.shape[0] + cells, scheme.stride, scheme.reach)
    return Dispersal(_with_mirror(convolve, cells), lambda s: (s * sigma) ** 2 / 2 + s * drift)


def _by_recursion(scheme: Scheme, scale: Array, drift: Array, dx: Array) -> Dispersal:
    (length,), margin = scheme.shape, scheme.reach
    kernel = geometric(scale, drift, dx, scheme.trapezoid)
    plan = recursive.recursion(kernel.decay, length + 2 * margin, scheme.is_static)
    # Past either end the arrivals are a geometric series, which folds back onto the grid in closed form.
    period = period_of(length, scheme.boundary)
    cell = jnp.arange(period)
    from_mirror = kernel.height * jnp.exp(-kernel.decay * cell)
    from_left, from_right = (
        (
            onto_grid(jnp.exp(-kernel.decay * (1 + steps % period)), 0, length, scheme.boundary)
            * (kernel.height / -jnp.expm1(-kernel.decay * period))
            for steps in (-margin - 1 - cell, cell - length - margin)
        )
        if scheme.boundary in ("reflecting", "periodic")
        else (0, 0)
    )

    def shifted(density: Array) -> Array:
        empty = jnp.zeros(length + 2 * margin + 1, density.dtype)
        return jax.lax.dynamic_update_slice_in_dim(empty, density, margin + 1 + kernel.shift.astype(int), 0)

    def move(density: Array) -> Array:
        if margin:
            moved = recursive.unfused(shifted, density, plan)
            density = kernel.split[0] * moved[1:] + kernel.split[1] * moved[:-1]
        sums = recursive.geometric_sums(density, plan)
        arrivals = kernel.height * sums + kernel.centre * density
        if scheme.boundary == "mirrored":
            # The left half sends the centre what the cells right of the centre do.
            return arrivals + jnp.maximum(sums[0] - density[0], 0) * from_mirror
        arrivals = onto_grid(arrivals, -margin, length, scheme.boundary)
        return arrivals if scheme.boundary == "absorbing" else arrivals + sums[0] * from_left + sums[-1] * from_right

    return Dispersal(move, lambda s: kernel.log_mgf(s * dx), is_batched=not margin)

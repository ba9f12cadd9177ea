"""How far and how steeply a run can spread, bounded before it starts, so that a grid and a method can be chosen.

The bound is the linear theory of a population that has the best of every rate: over densities, places and years.
Its density after T steps is below exp(T·ln ρ(H(s)) − s·x) for every s.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spread._dynamics.density_probe import crowding_density, jumps_with_density
from spread._dynamics.discrete.environment import EnvironmentDraws, episode_lengths
from spread._dynamics.discrete.rate_bounds import (
    TRIAL_DENSITIES,
    TRIAL_PLACES,
    TRIAL_YEARS,
    VALUES_AT_ONCE,
    at_any_density,
    greatest_by_set,
    greatest_rates,
    has_unbounded_cycle,
    nonlinearities,
    trial_places,
    trial_scopes,
    trial_years,
    when_rare,
)
from spread._dynamics.discrete.rates import parts_of
from spread._fronts.tracking import default_threshold
from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._simulate.discrete.kernel_scales import KernelScales
from spread._space.grid import Grid
from spread._space.initial import has_fat_start, initial_extent, initial_height
from spread._study.study import Study

LEAD = 30.0  # the leading edge is followed until it is exp(−LEAD) of the population behind it
_TILTS = np.exp(np.arange(-12, 6.01, 0.25))  # trial values of s, per typical move
_FAT_DISTANCES = 2 ** np.arange(0, 50, 0.25)


class SpreadBounds(NamedTuple):
    """Each array is (sets,), except `traits`."""

    valid: np.ndarray
    log_growth: np.ndarray  # upper bound on log growth in any one step
    log_cycle_growth: np.ndarray  # upper bound on log growth per step, from the product of the seasonal matrices
    is_pushed: np.ndarray  # some rate rises with density, or a fixed number is harvested
    is_linear: np.ndarray  # no rate exceeds its value at zero density, and nobody flows in
    accelerates: np.ndarray  # a fat-tailed kernel lies on a cycle of stages that grows
    has_fat_start: np.ndarray  # the initial density falls more slowly with x than any exponential
    has_jump: np.ndarray  # some rate jumps at a density, so the front may move by whole cells
    is_unbounded: np.ndarray  # growth has no limit as density falls, and moves have no greatest length
    decay_rate: np.ndarray  # of the leading edge, per unit of distance
    low: np.ndarray  # the population stays between x = low and x = high
    high: np.ndarray
    furthest: np.ndarray  # how far it goes from its start along x or y, if no tail is fat
    least_decay_rate: np.ndarray  # the lesser of those to the right and to the left
    core: np.ndarray  # the shortest length scale of any kernel
    stride: np.ndarray  # the longest typical move
    traits: np.ndarray  # (sets, any): the `KernelScales.traits` of every kernel


def _log_spectral_radius(rates: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """ln ρ(Σ exp(log_factors)·rates). `rates` is (sets, parts, to, from), and `log_factors` (sets, parts)."""
    with np.errstate(all="ignore"):
        matrix = np.einsum("spij,sp->sij", rates, np.exp(np.where(log_factors < 300, log_factors, np.nan)))
        usable = np.isfinite(matrix).all(axis=(1, 2))
        root = np.abs(np.linalg.eigvals(np.where(usable[:, None, None], matrix, 0))).max(axis=1)
        return np.where(usable, np.log(np.maximum(root, 1e-30)), np.inf)


def _log_cycle_growth(structure: Structure, scopes: list[Scope], sets: int, lengths: np.ndarray) -> np.ndarray:
    """Per step, with each season's rates at their best. Factors are scaled, so that a long cycle does not overflow."""
    product, log_scale, no_factor = np.eye(len(structure.stages)), np.zeros(sets), np.zeros((sets, 1))
    for scope, length in zip(scopes, lengths, strict=True):
        matrix = greatest_rates(structure, [scope], sets, at_any_density).sum(axis=1)
        log_radius = np.maximum(_log_spectral_radius(matrix[:, None], no_factor), -10)
        product = np.linalg.matrix_power(matrix / np.exp(log_radius)[:, None, None], length) @ product
        size = np.maximum(product.max(axis=(1, 2)), 1e-300)
        product, log_scale = product / size[:, None, None], log_scale + length * log_radius + np.log(size)
    return (log_scale + _log_spectral_radius(product[:, None], no_factor)) / lengths.sum()


def _minimise(objective: Callable[[np.ndarray], np.ndarray], sets: int) -> tuple[np.ndarray, np.ndarray]:
    """The index in `_TILTS` and the value of the minimum of a unimodal function, by bisection."""
    low, high = np.zeros(sets, int), np.full(sets, len(_TILTS) - 1)
    while (low < high).any():
        middle = np.minimum((low + high) // 2, len(_TILTS) - 2)
        falls = objective(middle + 1) < objective(middle)
        low, high = np.where(falls, np.maximum(middle + 1, low), low), np.where(falls, high, np.maximum(middle, low))
    return low, objective(low)


def _measure_start(study: Study, rows: np.ndarray, scopes: list[Scope], size: float) -> tuple[float, float, Any]:
    """The ends of the start, and per set the e-foldings by which a very low threshold lengthens the leading edge."""
    structure, scope, given = study.structure, study.scope_by_set(rows), study.structure.scenario.front.threshold
    height = initial_height(structure, scope, size) + np.zeros(len(rows))
    if given is None:
        threshold = default_threshold(structure, scopes[0], height[:, None, None, None]).min(axis=(1, 2, 3))
    else:
        threshold = np.ravel(scope(given))
    depth = np.nan_to_num(np.log(height / threshold) - LEAD / 3, posinf=0).clip(0)
    return *initial_extent(structure, scope, size, scopes[0]["t"]), depth


def _bound_spread(study: Study, rows: np.ndarray, scopes: list[Scope], steps: int, needs_bounds: bool) -> SpreadBounds:
    structure, sets, each = study.structure, len(rows), np.arange(len(rows))
    kernels = [KernelScales.of(move, scopes, sets) for _, move in parts_of(structure)]
    moving = [kernel for kernel in kernels if not kernel.move.is_still]
    rates = greatest_rates(structure, scopes, sets, at_any_density)
    is_fat = np.stack([np.zeros(sets, bool) if k.move.is_still else k.pole == 0 for k in kernels], axis=1)
    stride = np.max([np.zeros(sets), *(kernel.stride for kernel in moving)], axis=0)
    pole = np.min([np.full(sets, np.inf), *(np.where(k.pole > 0, k.pole, np.inf) for k in moving)], axis=0)
    size = np.where(stride > 0, stride, 1)
    tilts = 1 / (size[:, None] / _TILTS + 1 / pole[:, None])
    still = np.zeros((2, *tilts.shape))
    log_mgfs = np.stack([still if k.move.is_still else np.array(k.log_mgf(tilts)) for k in kernels], axis=-1)
    log_growth = _log_spectral_radius(rates, 0.0 * is_fat)

    def distance(way: int) -> tuple[np.ndarray, np.ndarray]:
        def bound(at: np.ndarray) -> np.ndarray:
            gain = _log_spectral_radius(rates, log_mgfs[way, each, at]) - np.minimum(log_growth, 0)
            return (max(steps, 1) * gain + LEAD) / tilts[each, at]

        at, furthest = _minimise(bound, sets)
        return tilts[each, at], np.maximum(furthest, LEAD / tilts[each, at])  # drift may carry an edge backwards

    right = distance(0)
    left = distance(1) if any(kernel.move.drifts for kernel in moving) else right
    accelerates, leap = np.zeros(sets, bool), np.zeros(sets)
    if is_fat.any():
        rare = greatest_rates(structure, scopes, sets, when_rare)
        rare_growth = _log_spectral_radius(rare, 0.0 * is_fat)
        accelerates = (rare_growth > 1e-12) & (_log_spectral_radius(rare, 50.0 * is_fat) > rare_growth + 1e-6)
        far = size[:, None] * _FAT_DISTANCES
        for kernel in moving:
            matters = kernel.log_tail(far) + steps * np.maximum(log_growth, 0)[:, None] > -LEAD / 2
            leap = np.maximum(leap, np.where(matters & (kernel.pole == 0)[:, None], far, 0).max(axis=1))
    low, high, depth = _measure_start(study, rows, scopes, float(np.nanmin([*size, 1]))) if needs_bounds else (0, 0, 0)
    cycle_growth, environment = log_growth, structure.scenario.environment
    if environment and not structure.traits.is_random:
        cycle_growth = _log_cycle_growth(structure, scopes, sets, episode_lengths(environment))
    is_pushed, has_no_linear_model = nonlinearities(structure, scopes, sets)
    is_unbounded = has_unbounded_cycle(structure, scopes, sets)
    drift_along_y = np.max([np.zeros(sets), *(np.abs(k.drift[..., 1]).max(axis=1) for k in moving)], axis=0)
    return SpreadBounds(
        valid=np.all([kernel.is_valid for kernel in kernels], axis=0) & np.isfinite(right[1] + left[1]),
        log_growth=log_growth,
        log_cycle_growth=cycle_growth,
        is_pushed=is_pushed,
        is_linear=~(is_pushed | has_no_linear_model),
        accelerates=accelerates,
        is_unbounded=is_unbounded,
        has_fat_start=has_fat_start(study, rows),
        has_jump=np.any([greatest_by_set(jumps_with_density(structure, scope), sets) for scope in scopes], axis=0),
        decay_rate=np.minimum(np.maximum(right[0], left[0]), np.where(is_fat.any(axis=1), 1 / size, np.inf)),
        low=low - left[1] - depth / left[0] - leap - 6 * stride,
        high=high + right[1] + depth / right[0] + leap + 6 * stride,
        furthest=np.maximum(right[1], left[1]) + steps * drift_along_y,
        least_decay_rate=np.minimum(right[0], left[0]),
        core=np.min([np.full(sets, np.inf), *(kernel.core for kernel in moving)], axis=0),
        stride=stride,
        traits=np.concatenate([np.zeros((sets, 0)), *(kernel.traits for kernel in moving)], axis=1),
    )


class BoundsProbe:
    """The `SpreadBounds` of every set of a study, and the kernels of any of them."""

    def __init__(
        self, study: Study, grid: Grid | None, steps: int, draws: EnvironmentDraws | None, needs_bounds: bool
    ) -> None:
        structure = study.structure
        self._study, self._years = study, trial_years(steps, draws)
        self._places = places = trial_places(study, grid)
        is_timed = bool(draws and draws.draws) or structure.traits.uses_time
        probes = TRIAL_DENSITIES * (TRIAL_PLACES if places else 1) * (TRIAL_YEARS if is_timed else 1)
        at_once = max(1, VALUES_AT_ONCE // max(probes, 8 * len(structure.stages) ** 2, 25_000 * needs_bounds))
        count, blocks = study.design.count, []
        for start in range(0, count, at_once):
            rows = np.arange(start, min(start + at_once, count))
            with np.errstate(all="ignore"):
                blocks.append(
                    _bound_spread(study, rows, trial_scopes(study, rows, self._years, places), steps, needs_bounds)
                )
        self.spread_bounds = SpreadBounds(*map(np.concatenate, zip(*blocks, strict=True)))

    def rare_rates(self, rows: np.ndarray) -> np.ndarray:
        """(sets, parts, to, from): each rate of a rare population, in the place and year where it is best."""
        scopes = trial_scopes(self._study, rows, self._years, self._places)
        return greatest_rates(self._study.structure, scopes, len(rows), when_rare)

    def density_range(self, rows: np.ndarray, height: float, growth: float) -> tuple[float, float]:
        """The logarithms of the start's `height`, and of the greatest density in a run, over the front's threshold.

        `growth` is the logarithm of the most that a population can multiply in the run.
        """
        structure, given = self._study.structure, self._study.structure.scenario.front.threshold
        with np.errstate(all="ignore"):
            scope = trial_scopes(self._study, rows, self._years, self._places)[0]
            near = np.full((1, 1, 1, 1), height or 1.0)
            threshold = np.nanmin(scope(given) if given else default_threshold(structure, scope, near))
            crowding = crowding_density(structure, scope, near)
            capacity = crowding[np.isfinite(crowding)].max(initial=0) or np.inf
            of_start, of_capacity = np.nan_to_num(np.log([near.item(), capacity]) - np.log(threshold), posinf=np.inf)
        return of_start, max(of_start, min(of_start + growth, of_capacity))

    def kernels(self, rows: np.ndarray) -> list[KernelScales]:
        scopes = trial_scopes(self._study, rows, self._years, {})
        return [KernelScales.of(move, scopes, len(rows)) for _, move in parts_of(self._study.structure)]

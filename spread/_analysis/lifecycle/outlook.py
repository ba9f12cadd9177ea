"""How far and how steeply a run can spread, bounded before it starts, so that a grid and a method can be chosen.

The bound is the linear theory of a population that has the best of every rate: over densities, places and years.
Its density after T steps is below exp(T·ln ρ(H(s)) − s·x) for every s.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spread._analysis.density_probe import (
    at_density,
    is_unbounded_when_rare,
    jumps_with_density,
    rises_with_density,
    trials_of_sum,
)
from spread._analysis.environment.sequence import Chance, in_each_state, is_random, spell_lengths
from spread._analysis.grid import Grid
from spread._analysis.initial import has_fat_start, initial_extent, initial_height
from spread._analysis.lifecycle.kernel_survey import KernelSurvey
from spread._analysis.lifecycle.rates import lifecycle_of, parts_of
from spread._analysis.study import Study
from spread._analysis.watch import default_threshold
from spread._model.parameters import Scope
from spread._model.section import Entry
from spread._model.structure import Structure
from spread._numerics.families import FAMILIES

LEAD = 30.0  # the leading edge is followed until it is exp(−LEAD) of the population behind it
_GREATEST_RATE = 1e9  # stands for a rate that has no bound
_TRIAL_DENSITIES = 256  # about as many as the probe tries at once
_PLACES, _YEARS = 1024, 24
_TILTS = np.exp(np.arange(-12, 6.01, 0.25))
_FAT_DISTANCES = 2 ** np.arange(0, 50, 0.25)
_VALUES_AT_ONCE = 2_000_000


class Outlook(NamedTuple):
    """Each array is (sets,), but for `traits`."""

    valid: np.ndarray
    log_growth: np.ndarray
    log_lasting_growth: np.ndarray  # the same, but that the seasons of a cycle come in their turn
    is_pushed: np.ndarray  # some rate rises with density, or a fixed number is taken
    is_linear: np.ndarray  # the rates of a rare population bound all that happens
    accelerates: np.ndarray  # a fat tail is part of a growing cycle
    has_fat_start: np.ndarray  # the initial density falls more slowly with x than any exponential
    has_jump: np.ndarray  # some rate jumps at a density, so the front may move by whole cells
    is_unbounded: np.ndarray  # growth has no limit as density falls, and moves have no greatest length
    decay_rate: np.ndarray  # of the leading edge
    low: np.ndarray  # the population stays between these
    high: np.ndarray
    core: np.ndarray  # the finest distance of any kernel
    stride: np.ndarray  # the longest typical move
    traits: np.ndarray  # (sets, any), of every kernel


def varies_in_space(structure: Structure) -> bool:
    return bool(structure.maps or structure.names_in(structure.scenario.lifecycle) & {"x", "y"})


def _place_probes(study: Study, grid: Grid | None) -> dict[str, np.ndarray]:
    """Some cells, with those where each map is least and greatest. With no grid yet, places at all distances."""
    if not varies_in_space(study.structure):
        return {}
    if grid is None:
        outwards = np.geomspace(1e-3, 1e8, _PLACES // 2)
        return {"x": np.concatenate([-outwards, [0], outwards])}
    maps = {name: study.shared[name] for name in study.structure.maps}
    scattered = (np.arange(_PLACES) * (5**0.5 - 1) / 2 % 1 * grid.cells).astype(int)
    extremes = [pick(values) for values in maps.values() for pick in (np.nanargmin, np.nanargmax)]
    cells = np.unravel_index(np.unique([*scattered, *extremes, grid.cells // 2]), grid.shape)
    return {k: np.broadcast_to(v, grid.shape)[cells] for k, v in (grid.coordinates(np) | maps).items()}


def _year_probes(steps: int, chance: Chance | None) -> dict[str, np.ndarray]:
    """The first steps and some later ones, with each draw's extremes."""
    times = np.minimum(np.r_[: _YEARS // 2, np.linspace(0, steps, _YEARS // 2).round()], max(steps - 1, 0))
    draws = {name: drawn.ravel() for name, drawn in chance.draws.items()} if chance and steps else {}
    extremes = [pick(drawn) for drawn in draws.values() for pick in (np.argmin, np.argmax)]
    picked = np.array([*times, *extremes], int)
    return {"t": picked % max(steps, 1) * 1.0} | {name: drawn[picked] for name, drawn in draws.items()}


def scopes_of(study: Study, rows: np.ndarray, years: Mapping[str, Any], places: Mapping[str, Any]) -> list[Scope]:
    """One per state of the environment, at zero density. Values broadcast against (sets, years, places, 1)."""
    structure = study.structure
    values = study.shared | {name: column[:, None, None, None] for name, column in study.design.take(rows).items()}
    values |= {name: own[:, None, None] for name, own in years.items()} | {k: v[:, None] for k, v in places.items()}
    scope = at_density(structure, structure.scope(values, np))
    return in_each_state(structure, scope) if structure.scenario.environment else [scope]


def _greatest(values: Any, sets: int) -> np.ndarray:
    """(sets,), over years, places and densities. Values that are not numbers are passed over."""
    values = np.where(np.isfinite(values), values, 0) + np.zeros((1, 1, 1, 1))
    return np.broadcast_to(values.max(axis=(1, 2, 3)).clip(0, _GREATEST_RATE), (sets,))


def _at_any_density(structure: Structure, scope: Scope, entry: Entry) -> list[Any]:
    if structure.depends_on(entry).isdisjoint(structure.densities):
        return [scope(entry)]
    return [scope(entry), *(trial.values for trial in trials_of_sum(structure, scope, [entry]))]


def _when_rare(structure: Structure, scope: Scope, entry: Entry) -> list[Any]:
    """A rate such as female / total has no value at zero density, so it is taken just above that too."""
    return [scope(entry), at_density(structure, scope, 1e-100)(entry)]


def _rates_by_part(
    structure: Structure, scopes: list[Scope], sets: int, tried: Callable[[Structure, Scope, Entry], list[Any]]
) -> np.ndarray:
    """(sets, parts, to, from): each rate at the greatest of the values that `tried` gives."""
    matrices = {}
    for route in lifecycle_of(structure).routes:
        matrices[id(route)] = matrix = np.tile(route.fixed, (sets, 1, 1))
        for term in route.terms:
            values = (_greatest(one, sets) for scope in scopes for one in tried(structure, scope, term.rate))
            matrix[:, term.target, term.source] += np.max(list(values), axis=0)
    parts = parts_of(structure)
    shares = (np.max([_greatest(move.share(scope), sets) for scope in scopes], axis=0) for _, move in parts)
    return np.stack(
        [share[:, None, None] * matrices[id(route)] for share, (route, _) in zip(shares, parts, strict=True)], 1
    )


def _unbounded_rates(structure: Structure, scopes: list[Scope], sets: int) -> np.ndarray:
    """(sets, parts, to, from): which rates rise without limit as density falls to zero, in some place and year."""
    parts, size = parts_of(structure), len(structure.stages)
    found = np.zeros((sets, len(parts), size, size), bool)
    for part, (route, _) in enumerate(parts):
        for term in (term for term in route.terms if structure.depends_on(term.rate) & structure.densities):
            each = (
                is_unbounded_when_rare(structure, scope, partial(Scope.__call__, entry=term.rate)) for scope in scopes
            )
            found[:, part, term.target, term.source] |= np.any([_greatest(one, sets) for one in each], axis=0)
    return found


def _nonlinearities(structure: Structure, scopes: list[Scope], sets: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether, in some place and year, a rate rises with density; and whether a rare population has no linear model."""
    lifecycle, rises, has_no_limit = lifecycle_of(structure), np.zeros(sets, bool), np.zeros(sets, bool)
    for scope in scopes:
        is_undefined: Any = False
        for rate in (term.rate for route in lifecycle.routes for term in route.terms):
            if structure.depends_on(rate) & structure.densities:
                at_zero, above_zero = map(np.isfinite, _when_rare(structure, scope, rate))
                is_undefined = is_undefined | (~at_zero & above_zero)
        rare = at_density(structure, scope, np.where(is_undefined, 1e-100, 0)) if np.any(is_undefined) else scope
        rises |= _greatest(rises_with_density(structure, rare), sets) > 0
        has_no_limit |= _greatest(is_undefined, sets) > 0
        for values in (one for entry in lifecycle.inflow.values() for one in _at_any_density(structure, scope, entry)):
            has_no_limit |= _greatest(values != 0, sets) > 0
    return rises, has_no_limit


def _log_root(rates: np.ndarray, log_factors: np.ndarray) -> np.ndarray:
    """Of the sum of the parts, each multiplied by exp(`log_factors`), which is (sets, parts)."""
    with np.errstate(all="ignore"):
        matrix = np.einsum("spij,sp->sij", rates, np.exp(np.where(log_factors < 300, log_factors, np.nan)))
        usable = np.isfinite(matrix).all(axis=(1, 2))
        root = np.abs(np.linalg.eigvals(np.where(usable[:, None, None], matrix, 0))).max(axis=1)
        return np.where(usable, np.log(np.maximum(root, 1e-30)), np.inf)


def _has_unbounded_cycle(structure: Structure, scopes: list[Scope], sets: int) -> np.ndarray:
    """(sets,): whether one group of stages that give rise to one another has both an unbounded rate and long moves."""
    unbounded = _unbounded_rates(structure, scopes, sets)
    if not unbounded.any():
        return np.zeros(sets, bool)
    rates = _rates_by_part(structure, scopes, sets, _when_rare)
    goes_far = np.array([FAMILIES[move.family].has_tail for _, move in parts_of(structure)])[:, None, None]
    reaches = (rates > 0).any(axis=1) | np.eye(rates.shape[-1], dtype=bool)
    for _ in range(rates.shape[-1].bit_length()):
        reaches = reaches @ reaches
    linked = reaches & reaches.transpose(0, 2, 1)

    def within_groups(entries: Any) -> Any:
        return (linked & (entries.any(axis=1) & linked).any(axis=2)[:, None]).any(axis=2)

    return (within_groups(unbounded) & within_groups((rates > 0) & goes_far)).any(axis=1)


def grows_without_limit_when_rare(study: Study, rows: np.ndarray) -> np.ndarray:
    """In each of `rows`, whether a rate that has no limit at zero density makes the front accelerate."""
    structure = study.structure
    places = dict.fromkeys(("x", "y")[: structure.axes], np.zeros(1))
    places |= {name: np.array([np.nanmax(study.shared[name])]) for name in structure.maps}
    at_once = max(_VALUES_AT_ONCE // (_TRIAL_DENSITIES + len(parts_of(structure)) * len(structure.stages) ** 2), 1)
    with np.errstate(all="ignore"):
        batches = np.split(rows, range(at_once, len(rows), at_once))
        found = [_has_unbounded_cycle(structure, scopes_of(study, own, {}, places), len(own)) for own in batches]
    return np.concatenate(found)


def _log_root_of_cycle(structure: Structure, scopes: list[Scope], sets: int, lengths: np.ndarray) -> np.ndarray:
    """Per step, with each season's rates at their best. Factors are scaled, so that a long cycle does not overflow."""
    product, log_scale, no_factor = np.eye(len(structure.stages)), np.zeros(sets), np.zeros((sets, 1))
    for scope, length in zip(scopes, lengths, strict=True):
        matrix = _rates_by_part(structure, [scope], sets, _at_any_density).sum(axis=1)
        log_root = np.maximum(_log_root(matrix[:, None], no_factor), -10)
        product = np.linalg.matrix_power(matrix / np.exp(log_root)[:, None, None], length) @ product
        size = np.maximum(product.max(axis=(1, 2)), 1e-300)
        product, log_scale = product / size[:, None, None], log_scale + length * log_root + np.log(size)
    return (log_scale + _log_root(product[:, None], no_factor)) / lengths.sum()


def _least(objective: Callable[[np.ndarray], np.ndarray], sets: int) -> tuple[np.ndarray, np.ndarray]:
    """The place among the tilts, and the value, of the minimum of a function that falls and then rises."""
    low, high = np.zeros(sets, int), np.full(sets, len(_TILTS) - 1)
    while (low < high).any():
        middle = np.minimum((low + high) // 2, len(_TILTS) - 2)
        falls = objective(middle + 1) < objective(middle)
        low, high = np.where(falls, np.maximum(middle + 1, low), low), np.where(falls, high, np.maximum(middle, low))
    return low, objective(low)


def _start_of(study: Study, rows: np.ndarray, scopes: list[Scope], size: float) -> tuple[float, float, Any]:
    """The ends of the start, and by set how much further than usual the front's threshold lies below it, as a log."""
    structure, scope, given = study.structure, study.scope_by_set(rows), study.structure.scenario.front.threshold
    height = initial_height(structure, scope, size) + np.zeros(len(rows))
    if given is None:
        threshold = default_threshold(structure, scopes[0], height[:, None, None, None]).min(axis=(1, 2, 3))
    else:
        threshold = np.ravel(scope(given))
    depth = np.nan_to_num(np.log(height / threshold) - LEAD / 3, posinf=0).clip(0)
    return *initial_extent(structure, scope, size, scopes[0]["t"]), depth


def _outlook_of(study: Study, rows: np.ndarray, scopes: list[Scope], steps: int, needs_bounds: bool) -> Outlook:
    structure, sets, each = study.structure, len(rows), np.arange(len(rows))
    kernels = [KernelSurvey.of(move, scopes, sets) for _, move in parts_of(structure)]
    moving = [kernel for kernel in kernels if not kernel.move.is_still]
    rates = _rates_by_part(structure, scopes, sets, _at_any_density)
    is_fat = np.stack([np.zeros(sets, bool) if k.move.is_still else k.pole == 0 for k in kernels], axis=1)
    stride = np.max([np.zeros(sets), *(kernel.stride for kernel in moving)], axis=0)
    pole = np.min([np.full(sets, np.inf), *(np.where(k.pole > 0, k.pole, np.inf) for k in moving)], axis=0)
    size = np.where(stride > 0, stride, 1)
    tilts = 1 / (size[:, None] / _TILTS + 1 / pole[:, None])
    still = np.zeros((2, *tilts.shape))
    log_mgfs = np.stack([still if k.move.is_still else np.array(k.log_mgf(tilts)) for k in kernels], axis=-1)
    log_growth = _log_root(rates, 0.0 * is_fat)

    def distance(way: int) -> tuple[np.ndarray, np.ndarray]:
        def bound(at: np.ndarray) -> np.ndarray:
            gain = _log_root(rates, log_mgfs[way, each, at]) - np.minimum(log_growth, 0)
            return (max(steps, 1) * gain + LEAD) / tilts[each, at]

        at, furthest = _least(bound, sets)
        return tilts[each, at], np.maximum(furthest, LEAD / tilts[each, at])  # drift may carry an edge backwards

    right = distance(0)
    left = distance(1) if any(kernel.move.drifts for kernel in moving) else right
    accelerates, leap = np.zeros(sets, bool), np.zeros(sets)
    if is_fat.any():
        rare = _rates_by_part(structure, scopes, sets, _when_rare)
        rare_growth = _log_root(rare, 0.0 * is_fat)
        accelerates = (rare_growth > 1e-12) & (_log_root(rare, 50.0 * is_fat) > rare_growth + 1e-6)
        far = size[:, None] * _FAT_DISTANCES
        for kernel in moving:
            matters = kernel.log_tail(far) + steps * np.maximum(log_growth, 0)[:, None] > -LEAD / 2
            leap = np.maximum(leap, np.where(matters & (kernel.pole == 0)[:, None], far, 0).max(axis=1))
    low, high, depth = _start_of(study, rows, scopes, float(np.nanmin([*size, 1]))) if needs_bounds else (0, 0, 0)
    lasting, environment = log_growth, structure.scenario.environment
    if environment and not is_random(structure):
        lasting = _log_root_of_cycle(structure, scopes, sets, spell_lengths(environment))
    is_pushed, is_lawless = _nonlinearities(structure, scopes, sets)
    is_unbounded = _has_unbounded_cycle(structure, scopes, sets)
    return Outlook(
        valid=np.all([kernel.is_valid for kernel in kernels], axis=0) & np.isfinite(right[1] + left[1]),
        log_growth=log_growth,
        log_lasting_growth=lasting,
        is_pushed=is_pushed,
        is_linear=~(is_pushed | is_lawless),
        accelerates=accelerates,
        is_unbounded=is_unbounded,
        has_fat_start=has_fat_start(study, rows),
        has_jump=np.any([_greatest(jumps_with_density(structure, scope), sets) for scope in scopes], axis=0),
        decay_rate=np.minimum(np.maximum(right[0], left[0]), np.where(is_fat.any(axis=1), 1 / size, np.inf)),
        low=low - left[1] - depth / left[0] - leap - 6 * stride,
        high=high + right[1] + depth / right[0] + leap + 6 * stride,
        core=np.min([np.full(sets, np.inf), *(kernel.core for kernel in moving)], axis=0),
        stride=stride,
        traits=np.concatenate([np.zeros((sets, 0)), *(kernel.traits for kernel in moving)], axis=1),
    )


class Survey:
    """The outlook of every set of a study, and the kernels of any of them."""

    def __init__(self, study: Study, grid: Grid | None, steps: int, chance: Chance | None, needs_bounds: bool) -> None:
        structure = study.structure
        self._study, self._years = study, _year_probes(steps, chance)
        self._places = places = _place_probes(study, grid)
        is_timed = bool(chance and chance.draws) or "t" in structure.names_in(structure.scenario.lifecycle)
        probes = _TRIAL_DENSITIES * (_PLACES if places else 1) * (_YEARS if is_timed else 1)
        at_once = max(1, _VALUES_AT_ONCE // max(probes, 8 * len(structure.stages) ** 2, 25_000 * needs_bounds))
        count, blocks = study.design.count, []
        for start in range(0, count, at_once):
            rows = np.arange(start, min(start + at_once, count))
            with np.errstate(all="ignore"):
                blocks.append(
                    _outlook_of(study, rows, scopes_of(study, rows, self._years, places), steps, needs_bounds)
                )
        self.outlook = Outlook(*map(np.concatenate, zip(*blocks, strict=True)))

    def rare_rates(self, rows: np.ndarray) -> np.ndarray:
        """(sets, parts, to, from): each rate of a rare population, in the place and year where it is best."""
        scopes = scopes_of(self._study, rows, self._years, self._places)
        return _rates_by_part(self._study.structure, scopes, len(rows), _when_rare)

    def kernels(self, rows: np.ndarray) -> list[KernelSurvey]:
        scopes = scopes_of(self._study, rows, self._years, {})
        return [KernelSurvey.of(move, scopes, len(rows)) for _, move in parts_of(self._study.structure)]

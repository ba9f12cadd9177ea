"""The scales of a reaction-diffusion run, found by evaluating its formulas at many densities, places and times.

They serve to choose a grid, or to check a declared one. All of this is in NumPy, with values shaped (sets, probes).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spread._dynamics.continuous.diffusion import coefficients
from spread._dynamics.continuous.equations import distinct_delays
from spread._dynamics.continuous.trial_rates import cooperative_part, dominant_eigenvalue, jacobian_at, values_at
from spread._dynamics.density_probe import crowding_density, is_unbounded_when_rare, per_capita
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.sections.raster import Raster
from spread._model.structure import Structure
from spread._space.initial import releases_of
from spread._study.study import Study

# Multiples of the density at which crowding is strong. One is just above that density, where growth has stopped.
_MULTIPLES = 1.001 * np.outer(10.0 ** np.arange(-9, 13), [1, 1.5, 2, 3, 5, 7]).ravel()
_FRACTIONS = np.geomspace(1e-7, 1, 512)  # fractions of the carrying capacity, between which a jump is sought
_PROBES, _PLACES_PER_DENSITY, _SETS_AT_ONCE = 512, 16, 32
_LOWEST_FRACTION = 0.01
_MOST_DIFFUSION_RATIO = 16  # a population that diffuses this many times less than another is carried along by it


class Scales(NamedTuple):
    """Each is (sets,)."""

    growth: np.ndarray  # a bound on the rate of growth at any density, pulses and jumps included; not negative
    decline: np.ndarray  # the fastest rate of decay
    jump: np.ndarray  # the largest jump, from one density to the next, in the rate of growth per individual
    diffusion: np.ndarray  # the coefficient that shapes the front
    fastest_diffusion: np.ndarray


def probe_scales(study: Study, x: np.ndarray, duration: float) -> Scales:
    """`x` are the points of the line, and those of any map."""
    rows = np.arange(study.design.count)
    with np.errstate(all="ignore"):
        parts = [
            _scales(study.structure, study.scope_by_set(some), len(some), x, duration)
            for some in np.split(rows, rows[_SETS_AT_ONCE::_SETS_AT_ONCE])
        ]
    return Scales(*map(np.concatenate, zip(*parts, strict=True)))


def _scales(structure: Structure, scope: Scope, sets: int, x: np.ndarray, duration: float) -> Scales:
    def scattered(count: int, repeats: int = 1) -> Scope:
        random = np.random.default_rng(0)
        at = np.repeat(random.permutation(np.linspace(0, len(x) - 1, count).round().astype(int)), repeats)
        maps = {name: scope[name][at] for name in structure.maps}
        return scope.where(maps | {"x": x[at], "t": np.repeat(random.uniform(0, duration, count), repeats)})

    scenario, stages = structure.scenario, structure.stages
    peaks = _initial_peaks(structure, scope.where({"x": x, "t": 0.0}), sets)
    peaks = np.where(peaks > 0, peaks, np.where(peaks.any(axis=0), peaks.max(axis=0), 1))
    usual = _usual_density(structure, scattered(_PLACES_PER_DENSITY), peaks.max(axis=0))
    capacity = _capacities(structure, scattered(len(_MULTIPLES) * _PLACES_PER_DENSITY), usual)
    highest = np.where(np.isfinite(capacity), capacity, peaks)[..., None]
    # Cubing concentrates the probes at low densities, which set the speed of a pulled front.
    state = highest * np.random.default_rng(1).uniform(size=(len(stages), 1, _PROBES)) ** 3
    # Growth that has no limit at zero density would ask for ever finer cells.
    state = np.maximum(state, _LOWEST_FRACTION * highest * _has_no_limit(structure, scattered(_PLACES_PER_DENSITY)))
    here, at_a_few_places = scattered(_PROBES), scattered(_PLACES_PER_DENSITY // 2, len(_FRACTIONS))

    growth, decline = _growth_and_decline(structure, here, state, highest)
    jump = _largest_jump(structure, at_a_few_places, scenario.growth, highest)
    growth = np.maximum(growth, jump, where=jump > 0, out=growth)
    for pulse in scenario.pulses:
        after = jacobian_at(partial(values_at, structure, here, pulse.changes), state, highest)
        frequency = 1 / np.ravel(scope(pulse.period)) if pulse.period else len(pulse.times or ()) / duration
        own_jump = np.log1p(_largest_jump(structure, at_a_few_places, pulse.changes, highest)) * frequency
        gain = np.log(np.maximum(dominant_eigenvalue(np.abs(after)).max(axis=1), 1)) * frequency
        growth, jump = np.maximum(growth + gain, own_jump), np.maximum(jump, own_jump)

    diffusion = np.stack([np.broadcast_to(np.ravel(one), (sets,)) for one in coefficients(structure, scope)])
    fastest = diffusion.max(axis=0)
    shaping = np.maximum(np.where(diffusion > 0, diffusion, fastest).min(axis=0), fastest / _MOST_DIFFUSION_RATIO)
    if scenario.front.stage in stages:
        own = stages.index(scenario.front.stage)
        shaping = np.where(diffusion[own] > 0, diffusion[own], shaping)
    found = growth, decline, jump, shaping, fastest
    return Scales(*(np.maximum(np.nan_to_num(one, posinf=0), 0) for one in found))


def _growth_and_decline(
    structure: Structure, scope: Scope, state: np.ndarray, highest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With delays τ, growth is the g that equals the leading eigenvalue of J + Σ J_τ·exp(-g·τ)."""
    rates, delays = partial(values_at, structure, scope, structure.scenario.growth), distinct_delays(structure)

    def by_past(delay: Any) -> np.ndarray:
        return jacobian_at(lambda past: rates(state, {delay: past}), state, highest)

    now = jacobian_at(lambda present: rates(present, dict.fromkeys(delays, state)), state, highest)
    # Only the positive part of a delayed Jacobian is kept, since delayed losses need not offset gains in time.
    late = [(np.maximum(by_past(delay), 0), np.reshape(scope(delay), (-1, 1, 1, 1))) for delay in delays]

    def root(rate: np.ndarray) -> np.ndarray:
        discounted = sum(part * np.exp(-rate[:, None, None, None] * np.fmax(delay, 0)) for part, delay in late)
        return dominant_eigenvalue(cooperative_part(now + np.nan_to_num(discounted))).max(axis=1)

    low = np.zeros(state.shape[1])
    high = root(low)
    for _ in range(16 * bool(delays)):
        middle = np.maximum(low + high, 0) / 2
        is_above = root(middle) > middle
        low, high = np.where(is_above, middle, low), np.where(is_above, high, np.minimum(middle, high))
    return high, -np.diagonal(now, axis1=2, axis2=3).min(axis=(1, 2))


def _directions(count: int) -> np.ndarray:
    """Each population alone, and all together, shaped to multiply a state."""
    return np.unique(np.vstack([np.eye(count), np.ones(count)]), axis=0)[..., None, None]


def _largest_jump(
    structure: Structure, scope: Scope, formulas: Mapping[str, ScopedFormula], highest: np.ndarray
) -> np.ndarray:
    """(sets,): per individual. A jump is a change between two densities that dwarfs the changes on either side."""
    densities, found = highest * np.tile(_FRACTIONS, len(scope["x"]) // len(_FRACTIONS)), []
    for direction in _directions(len(highest)):
        values = values_at(structure, scope, formulas, direction * densities)
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(*highest.shape[:2], -1, len(_FRACTIONS))
        changes = np.abs(np.diff(values))
        beside = np.maximum(changes[..., :-2], changes[..., 2:]) + 1e-9 * np.abs(values).max(axis=-1, keepdims=True)
        jumps = np.where(changes[..., 1:-1] > 8 * beside, changes[..., 1:-1], 0)
        found.append((jumps / (highest[..., None] * _FRACTIONS[2:-1])).max(axis=(0, 2, 3)))
    return np.max(found, axis=0)


def _initial_peaks(structure: Structure, scope: Scope, sets: int) -> np.ndarray:
    """(stage, sets). A release counts as its amount, which does not depend on the grid."""

    def peak(given: Any) -> np.ndarray:
        entries = [given] if isinstance(given, ScopedFormula) else given if isinstance(given, list) else []
        values = [scope(entry) for entry in entries + [release.amount for release in releases_of(given)]]
        values += [given.values] if isinstance(given, Raster) else []
        largest = (np.nan_to_num(np.atleast_2d(value), posinf=0).max(axis=1) for value in [0.0, *values])
        return np.max([np.broadcast_to(one, (sets,)) for one in largest], axis=0)

    return np.stack([peak(structure.scenario.initial.get(name)) for name in structure.stages])


def _places_first(structure: Structure, scope: Scope) -> Scope:
    """With values shaped (places, sets, 1), which leaves the last axis to the probe of densities."""
    return scope.where({name: scope[name][:, None, None] for name in ("x", "t", *structure.maps)})


def _has_no_limit(structure: Structure, scope: Scope) -> np.ndarray:
    """(sets, 1): whether growth per individual is unbounded at zero density. A steady inflow is not growth."""
    places, found = _places_first(structure, scope), np.zeros((1, 1, 1), bool)
    for entry in structure.scenario.growth.values():
        is_fed = per_capita([entry], at_density(structure, places)) == np.inf
        found = found | (is_unbounded_when_rare(structure, places, partial(per_capita, [entry])) & ~is_fed)
    return found.max(axis=0)


def _usual_density(structure: Structure, scope: Scope, peak: np.ndarray) -> np.ndarray:
    """(sets,): the density at which crowding is strong, in the best of a few places; or else the initial `peak`."""
    crowding = crowding_density(structure, _places_first(structure, scope), peak[:, None])
    crowding = np.where(np.isfinite(crowding), crowding, 0).reshape(-1, crowding.shape[-2] if crowding.ndim > 1 else 1)
    return np.where(crowding.any(axis=0), crowding.max(axis=0), peak)


def _capacities(structure: Structure, scope: Scope, usual: np.ndarray) -> np.ndarray:
    """(stage, sets): about where each population, alone or with as many of the others, stops growing; or infinity."""
    count, densities = len(structure.stages), usual[:, None] * np.repeat(_MULTIPLES, _PLACES_PER_DENSITY)
    grows = np.zeros((count, *densities.shape), bool)
    for direction in _directions(count):
        state = direction * densities
        grows |= (state > 0) & (values_at(structure, scope, structure.scenario.growth, state) > 0)
    last_growing = np.where(grows, np.arange(densities.shape[1]) // _PLACES_PER_DENSITY, -1).max(axis=-1)
    return np.where(last_growing >= 0, usual * np.append(_MULTIPLES, np.inf)[last_growing + 1], np.inf)

"""The scales of a reaction-diffusion run, found by trying its formulas at many densities, places and times.

They choose a grid and judge a declared one. All of this is in NumPy, with values shaped (sets, probes).
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spread._analysis.diffusion.checks import coefficients
from spread._analysis.growth.equations import lags_of
from spread._analysis.growth.pulses import at_state
from spread._analysis.initial import releases_of
from spread._analysis.study import Study
from spread._model.parameters import Scope
from spread._model.raster import Raster
from spread._model.section import Entry
from spread._model.structure import Structure

_LADDER = np.outer(10.0 ** np.arange(-9, 13), [1, 1.5, 2, 3, 5, 7]).ravel()
_PROBES, _PLACES_A_RUNG, _SETS_AT_ONCE = 512, 16, 32
_SLOWEST = 16  # a population that diffuses this many times less than another is carried along by it


class Scales(NamedTuple):
    """Each is (sets,)."""

    growth: np.ndarray  # a bound on the rate of growth at any density, pulses included; not negative
    decline: np.ndarray  # the fastest rate of decay
    diffusion: np.ndarray  # the coefficient that shapes the front
    fastest_diffusion: np.ndarray


def all_sets(study: Study, rows: np.ndarray | None = None) -> Scope:
    """With swept values shaped (sets, 1)."""
    swept = study.design.take(np.arange(study.design.count) if rows is None else rows)
    return study.structure.scope(study.shared | {name: column[:, None] for name, column in swept.items()}, np)


def scales_of(study: Study, x: np.ndarray, duration: float) -> Scales:
    """`x` are the points of the line, and those of any map."""
    rows = np.arange(study.design.count)
    with np.errstate(all="ignore"):
        parts = [
            _scales(study.structure, all_sets(study, some), len(some), x, duration)
            for some in np.split(rows, rows[_SETS_AT_ONCE::_SETS_AT_ONCE])
        ]
    return Scales(*map(np.concatenate, zip(*parts, strict=True)))


def _scales(structure: Structure, scope: Scope, sets: int, x: np.ndarray, duration: float) -> Scales:
    def scattered(count: int) -> Scope:
        random = np.random.default_rng(0)
        at = random.permutation(np.linspace(0, len(x) - 1, count).round().astype(int))
        maps = {name: scope[name][at] for name in structure.maps}
        return scope.where(maps | {"x": x[at], "t": random.uniform(0, duration, count)})

    scenario, stages = structure.scenario, structure.stages
    peaks = _initial_peaks(structure, scope.where({"x": x, "t": 0.0}), sets)
    capacity = _capacities(structure, scattered(len(_LADDER) * _PLACES_A_RUNG), sets)
    tops = np.where(np.isfinite(capacity), capacity, np.where(peaks > 0, peaks, np.maximum(peaks.max(axis=0), 1e-9)))
    # Cubes crowd the probes towards low densities, where fronts are led.
    state = tops[..., None] * np.random.default_rng(1).uniform(size=(len(stages), 1, _PROBES)) ** 3
    here = scattered(_PROBES)

    jacobian = _jacobian(lambda state: _values(structure, here, scenario.growth, state, state), state, tops)
    if lags_of(structure):  # what acts late may act in full, whatever cancels it at a steady state
        lagged = _jacobian(lambda past: _values(structure, here, scenario.growth, state, past), state, tops)
        jacobian -= np.minimum(lagged, 0)
    growth = _leading_root(np.where(np.eye(len(stages), dtype=bool), jacobian, np.maximum(jacobian, 0)))
    for pulse in scenario.pulses:
        after = _jacobian(lambda s, p=pulse: _values(structure, here, p.changes, s, s), state, tops)  # type: ignore[misc]
        often = 1 / np.ravel(scope(pulse.period)) if pulse.period else len(pulse.times or ()) / duration
        growth = growth + np.log(np.maximum(_leading_root(np.abs(after)), 1)) * often
    decline = -np.diagonal(jacobian, axis1=2, axis2=3).min(axis=(1, 2))

    moves = np.stack([np.broadcast_to(np.ravel(one), (sets,)) for one in coefficients(structure, scope)])
    shaping = np.maximum(np.where(moves > 0, moves, moves.max(axis=0)).min(axis=0), moves.max(axis=0) / _SLOWEST)
    if scenario.front.stage in stages:
        own = stages.index(scenario.front.stage)
        shaping = np.where(moves[own] > 0, moves[own], shaping)
    found = growth, decline, shaping, moves.max(axis=0)
    return Scales(*(np.maximum(np.nan_to_num(one, posinf=0), 0) for one in found))


def _values(
    structure: Structure, scope: Scope, formulas: Mapping[str, Entry], state: np.ndarray, past: np.ndarray
) -> np.ndarray:
    """Each population's formula, or its density if it has none. States are (stage, sets, probes)."""
    lagged = {lag.key: past[structure.stages.index(lag.stage)] for lag in lags_of(structure)}
    here = at_state(structure, scope.where(lagged), scope["t"], state)
    values = (here(formulas[name]) if name in formulas else here[name] for name in structure.stages)
    return np.stack([np.broadcast_to(value, state.shape[1:]) for value in values])


def _initial_peaks(structure: Structure, scope: Scope, sets: int) -> np.ndarray:
    """(stage, sets). A release counts as its amount, which does not depend on the grid."""

    def peak(given: Any) -> np.ndarray:
        entries = [given] if isinstance(given, Entry) else given if isinstance(given, list) else []
        values = [scope(entry) for entry in entries + [release.amount for release in releases_of(given)]]
        values += [given.values] if isinstance(given, Raster) else []
        largest = (np.nan_to_num(np.atleast_2d(value), posinf=0).max(axis=1) for value in [0.0, *values])
        return np.max([np.broadcast_to(one, (sets,)) for one in largest], axis=0)

    return np.stack([peak(structure.scenario.initial.get(name)) for name in structure.stages])


def _capacities(structure: Structure, scope: Scope, sets: int) -> np.ndarray:
    """(stage, sets): about where each population, alone or with as many of the others, stops growing; or infinity."""
    count, ladder = len(structure.stages), np.repeat(_LADDER, _PLACES_A_RUNG)
    grows = np.zeros((count, sets, len(ladder)), bool)
    for direction in np.unique(np.vstack([np.eye(count), np.ones(count)]), axis=0):
        state = np.broadcast_to(direction[:, None, None] * ladder, grows.shape)
        grows |= (state > 0) & (_values(structure, scope, structure.scenario.growth, state, state) > 0)
    rung = np.where(grows, np.arange(len(ladder)) // _PLACES_A_RUNG, -1).max(axis=-1)
    return np.where(rung >= 0, np.append(_LADDER, np.inf)[rung + 1], np.inf)


def _jacobian(function: Callable[[np.ndarray], np.ndarray], state: np.ndarray, tops: np.ndarray) -> np.ndarray:
    """(sets, probes, to, from), by differences."""
    base, columns = function(state), []
    for direction, top in zip(np.eye(len(state)), tops, strict=True):
        nudge = 1e-7 * top[:, None]
        columns.append((function(state + direction[:, None, None] * nudge) - base) / nudge)
    return np.nan_to_num(np.stack(columns, axis=-1).transpose(1, 2, 0, 3), posinf=0, neginf=0)


def _leading_root(matrices: np.ndarray) -> np.ndarray:
    """The largest real part of an eigenvalue, over the probes."""
    roots = matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices).real
    return roots.max(axis=(1, 2))

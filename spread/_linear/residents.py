"""Amends a result of `speed`, which is for empty space, with a note if `[initial]` puts a resident ahead of the front.

A resident is a stage that starts everywhere or far ahead of the others, or a stage that such a one gives rise to.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from spread._dynamics.discrete.environment import in_each_state
from spread._dynamics.discrete.rates import lifecycle_of, parts_of
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.sections.raster import Raster
from spread._model.structure import Structure
from spread._numerics.kernels.families import FAMILIES
from spread._space.initial import releases_of
from spread._status import Status
from spread._study.labels import with_note
from spread._study.study import Study

_FAR = 20  # kernel widths; a stage that starts this far beyond another is ahead of it
_OUTWARD = np.geomspace(0.1, 1e7, 200)  # kernel widths; where the initial density is sampled if there are no bounds
_TRACE = 1e-6  # a share of a stage's greatest density, below which it counts as absent
_SETS_AT_ONCE = 1024
_ANSWERED = (Status.OK, Status.NO_GROWTH, Status.ACCELERATING)
_REMEDY = "Use simulate, with the invader as [front] stage; or model it alone, with the resident as a parameter."


def _transect_scope(study: Study, rows: np.ndarray) -> Scope:
    """The scope of these sets, (sets, points), on a line through the middle of the space. Maps are averaged."""
    structure, space = study.structure, study.structure.scenario.space
    means = {name: np.nanmean(study.shared[name]) for name in structure.maps.difference(study.design.columns)}
    scope = at_density(structure, study.scope_by_set(rows).where(means))
    ends = [(scope(low), scope(high)) for low, high in space.bounds] if space and space.bounds else []
    if ends:
        x = ends[0][0] + (ends[0][1] - ends[0][0]) * np.linspace(0, 1, 2 * len(_OUTWARD) + 1)
    else:
        x = _dispersal_distance(structure, scope) * np.r_[-_OUTWARD[::-1], 0, _OUTWARD]
    return scope.where({"x": x, "y": sum(ends[1]) / 2 if len(ends) == 2 else 0.0, "t": 0.0})


def _dispersal_distance(structure: Structure, scope: Scope) -> float:
    """The standard deviation of the widest kernel, or the distance that diffusion covers in a unit of time."""
    if structure.traits.time == "continuous":
        return max(float(np.sqrt(2 * np.nanmax(scope(entry)))) for entry in structure.scenario.diffusion.values()) or 1
    moves = [move for _, move in parts_of(structure)]
    return max(float(np.nanmax(FAMILIES[move.family].deviation(*move.parameters(scope)))) for move in moves) or 1


def _extent(given: Any, scope: Scope, sets: int) -> np.ndarray:
    """How far a stage's initial density reaches to the right and to the left, shaped (2, sets).

    It is infinite if the density reaches the end of the line, and −inf if the stage is absent.
    """
    x = np.broadcast_to(scope["x"], (sets, 2 * len(_OUTWARD) + 1))
    if isinstance(given, ScopedFormula):
        density = np.nan_to_num(np.broadcast_to(scope(given), x.shape))
        is_there = density > _TRACE * density.max(axis=1, keepdims=True)
        extent = np.stack([np.where(is_there, sign * x, -np.inf).max(axis=1) for sign in (1, -1)])
        # A formula of x that is 0 at every sampled point may be positive between them, so it counts as present.
        extent = np.where(is_there.any(axis=1) | ("x" not in given.formula.names), extent, 0)
        return np.where(is_there[:, [-1, 0]].T, np.inf, extent)
    if releases := releases_of(given):
        at = np.array([np.broadcast_to(np.ravel(scope(release.at[0])), sets) for release in releases])
        return np.stack([at.max(axis=0), -at.min(axis=0)])
    values = given.values if isinstance(given, Raster) else np.array([np.max(scope(entry)) for entry in given])
    share = np.mean(values[np.isfinite(values)] > 0)
    return np.full((2, sets), np.inf if share > 0.5 else 0 if share else -np.inf)


def _starts_ahead(study: Study, rows: np.ndarray) -> np.ndarray:
    """(sets, stages): 1 if a stage starts everywhere or far ahead of others, −1 for those others, and else 0."""
    structure, scope = study.structure, _transect_scope(study, rows)
    absent, initial = np.full((2, len(rows)), -np.inf), structure.scenario.initial
    extents = np.stack([_extent(initial[s], scope, len(rows)) if s in initial else absent for s in structure.stages], 2)
    starts = extents > -np.inf
    nearest = np.where(starts, extents, np.inf).min(axis=2, keepdims=True)
    right, left = extents > nearest + _FAR * _dispersal_distance(structure, scope)
    is_ahead = np.where(right.any(axis=1, keepdims=True), right, left)
    return np.where(is_ahead, 1, -1 * starts[0]) * is_ahead.any(axis=1, keepdims=True)


def _growth_links(structure: Structure, scope: Scope) -> np.ndarray:
    """(to, from): whether a trace of one population makes another increase."""
    alone = [scope.where({stage: 1e-30, "total": 1e-30}) for stage in structure.stages]
    return np.array([[np.any(own(entry) > 0) for own in alone] for entry in structure.scenario.growth.values()])


def _lifecycle_links(structure: Structure, scope: Scope) -> np.ndarray:
    """(to, from): whether a transition is declared, leaving out those that density makes zero while all are rare."""
    states = [scope] if structure.traits.environment == "constant" else in_each_state(structure, scope)
    links = np.zeros((len(structure.stages),) * 2, bool)
    for route in lifecycle_of(structure).routes:
        declared = np.array(route.declared)
        for term in route.terms:
            declared[term.target, term.source] = False
        links |= declared
        for term in route.terms:
            is_fixed = structure.depends_on(term.rate).isdisjoint(structure.densities)
            links[term.target, term.source] |= is_fixed or any(np.any(own(term.rate) > 0) for own in states)
    return links


def _links(study: Study) -> np.ndarray:
    """(to, from): whether one stage leads to another, in any number of steps, while all are rare."""
    structure, stages = study.structure, study.structure.stages
    scope = _transect_scope(study, np.linspace(0, study.design.count - 1, min(study.design.count, 64)).astype(int))
    links = (_growth_links if structure.traits.time == "continuous" else _lifecycle_links)(structure, scope)
    for _ in range(len(stages).bit_length()):
        links |= links @ links
    return links


def _affects_others(structure: Structure, residents: np.ndarray) -> bool:
    """Whether the growth of the other stages depends on the density of these."""
    names = {"total", *np.array(structure.stages)[residents]}
    if structure.traits.time == "continuous":
        others = [entry for stage, entry in structure.scenario.growth.items() if stage not in names]
        return not names.isdisjoint(structure.depends_on(*others))
    lifecycle = lifecycle_of(structure)
    terms = [term for route in lifecycle.routes for term in route.terms if not residents[term.target]]
    ceilings = [entry for stage, entry in lifecycle.ceiling.items() if stage not in names]
    used = structure.depends_on(*(term.rate for term in terms), *ceilings)
    return any(residents[term.source] for term in terms) or not names.isdisjoint(used)


def _may_set_the_speed(structure: Structure, result: xr.Dataset, residents: np.ndarray) -> Any:
    """For each set, whether the speed that was found may be the resident's and not the invader's."""
    if "front_structure" in result:
        shares = result["front_structure"].values.reshape(-1, len(residents))
        return ~(shares[:, ~residents].sum(axis=1) > 0) & (result["status"].values.ravel() != Status.NO_GROWTH)
    moving = [np.array(route.declared) for route, move in parts_of(structure) if not move.is_still]
    return any(declared[np.ix_(residents, residents)].any() for declared in moving)


def _stage_names(structure: Structure, which: Iterable[bool]) -> str:
    return ", ".join(stage for stage, is_one in zip(structure.stages, which, strict=True) if is_one)


def _start_patterns(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `_starts_ahead`, and for each set the index of its row."""
    structure = study.structure
    deciding = sorted(structure.names_in(structure.scenario.initial).intersection(study.design.columns))
    columns = np.column_stack([np.zeros(study.design.count), *(study.design.columns[name] for name in deciding)])
    _, firsts, start_index = np.unique(columns, axis=0, return_index=True, return_inverse=True)
    batches = np.split(firsts, range(_SETS_AT_ONCE, len(firsts), _SETS_AT_ONCE))
    by_start = np.vstack([_starts_ahead(study, rows) for rows in batches])
    patterns, pattern_index = np.unique(by_start, axis=0, return_inverse=True)
    return patterns, pattern_index.ravel()[start_index.ravel()]


def with_residents_note(study: Study, result: xr.Dataset) -> xr.Dataset:
    """Name the residents. If they change the answer, give `NOT_FOUND` but keep the numbers of empty space."""
    structure, traits = study.structure, study.structure.traits
    if len(structure.scenario.initial) < 2 or (traits.time == "discrete" and not traits.disperses):
        return result
    with np.errstate(all="ignore"):
        patterns, pattern_index = _start_patterns(study)
        if not patterns.any():
            return result
        links = _links(study)
    status, notes = result["status"].values.ravel().copy(), []
    for number, pattern in enumerate(patterns):
        is_ahead, in_sets = pattern > 0, pattern_index == number
        residents = is_ahead | links[:, is_ahead].any(axis=1)
        invaders = (pattern < 0) & ~residents
        ahead = _stage_names(structure, is_ahead)
        note = f"these numbers are for empty space, but [initial] puts {ahead} ahead of the front"
        if invaders.any():
            matters = _affects_others(structure, residents) | _may_set_the_speed(structure, result, residents)
            if (misleads := in_sets & matters & np.isin(status, _ANSWERED)).any():
                status[misleads] = Status.NOT_FOUND
                note = (
                    f"NOT_FOUND: {note}, so they are not those of {_stage_names(structure, invaders)} among residents"
                )
        if is_ahead.any():
            notes.append(note[0].upper() + note[1:] + ".")
    result = result.assign(status=result["status"].copy(data=status.reshape(result["status"].shape)))
    return with_note(result, "\n".join([*dict.fromkeys(notes), _REMEDY]))

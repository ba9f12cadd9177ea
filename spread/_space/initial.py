"""The initial state n(x, 0), from `[initial]`: a formula, a list, a map or point releases.

n_i = amount * share_i / dx**axes    for a release, where the cells' shares add up to 1
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from spread._errors import ModelError
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, not_negative
from spread._model.section import ScopedFormula
from spread._model.sections.raster import Raster
from spread._model.sections.space import Release
from spread._model.structure import Structure
from spread._space.grid import Grid
from spread._study.study import Study

_TRIAL_DISTANCES = np.geomspace(1e-3, 1e8, 12_000)
_TAIL_DISTANCES = 4.0 ** np.arange(-20, 41)  # where the tail of an initial density is evaluated
_SETS_AT_ONCE = 4096


def releases_of(given: Any) -> tuple[Release, ...]:
    return (given,) if isinstance(given, Release) else given if isinstance(given, tuple) else ()


def on_grid(scope: Scope, grid: Grid | None) -> Scope:
    """`scope` at time 0, with the grid's coordinates."""
    return scope.where({"t": 0.0} | (grid.coordinates(scope.xp) if grid else {}))


def habitable(structure: Structure, scope: Scope) -> Any:
    """Where every parameter's map has data: a boolean array, or True if there is no map."""
    return functools.reduce(scope.xp.logical_and, (scope.xp.isfinite(scope[name]) for name in structure.maps), True)


def _release_shares(structure: Structure, scope: Scope, release: Release, grid: Grid) -> Any:
    """Each cell's share of a release: split between the nearest points, or on a map, all in one cell."""
    xp, share = scope.xp, 1.0
    for axis, (entry, low, count) in enumerate(zip(release.at, grid.low[::-1], grid.shape[::-1], strict=True)):
        cell = xp.clip((scope(entry) - low) / grid.dx, 0, count - 1)
        nearest = xp.round(cell)
        cell = nearest if structure.rasters else xp.where(xp.abs(cell - nearest) < 1e-6, nearest, cell)
        share = share * xp.maximum(1 - xp.abs(xp.arange(count) - cell), 0).reshape(-1, *[1] * axis)
    return share


def initial_density(structure: Structure, scope: Scope, grid: Grid | None) -> Any:
    """(stage, *grid.shape), in individuals per unit of length or area."""
    xp, shape, scope = scope.xp, grid.shape if grid else (), on_grid(scope, grid)

    def one_stage(given: Any) -> Any:
        if isinstance(given, ScopedFormula):
            return scope(given)
        if isinstance(given, Raster):
            return np.nan_to_num(given.values)
        if isinstance(given, list):
            return xp.stack([xp.asarray(scope(entry), dtype=float) for entry in given]).reshape(shape)
        if given is None or grid is None:
            return 0.0
        released = sum(scope(one.amount) * _release_shares(structure, scope, one, grid) for one in releases_of(given))
        return released / grid.dx ** len(shape)

    stages = (one_stage(structure.scenario.initial.get(stage)) for stage in structure.stages)
    density = xp.stack([xp.broadcast_to(xp.asarray(one, dtype=float), shape) for one in stages])
    return xp.where(habitable(structure, scope), density, 0)


def check_initial(structure: Structure, grid: Grid | None) -> None:
    """Refuse a form that does not suit the model's space."""
    for stage, given in structure.scenario.initial.items():
        if grid is None and not isinstance(given, ScopedFormula):
            raise ModelError(f"initial.{stage}: this model has no space, so give one number")
        if grid and isinstance(given, list) and (len(given),) != grid.shape:
            raise ModelError(
                f"initial.{stage}: a list needs a value for each of the line's {grid.cells} points; "
                "give a formula of x, or a release { at, amount }"
            )
        if isinstance(given, Raster) and (given.values < 0).any():
            raise ModelError(f"initial.{stage}: the map has a negative density")
        for release in releases_of(given):
            if grid and len(release.at) != len(grid.shape):
                on_a_line = "one number; the plane needs a map, or [space] bounds for both x and y"
                raise ModelError(f"initial.{stage}.at: expected {'[x, y]' if 'y' in grid.dims else on_a_line}")


def initial_requirements(structure: Structure, scope: Scope, grid: Grid | None) -> Iterator[Requirement]:
    xp, scope = scope.xp, on_grid(scope, grid)
    has_data = habitable(structure, scope)
    for stage, given in structure.scenario.initial.items():
        entries = [given] if isinstance(given, ScopedFormula) else given if isinstance(given, list) else []
        for entry in {entry.formula: entry for entry in entries}.values():
            if entry.formula.names or (entry.formula.constant or 0) < 0:
                yield not_negative(f"initial.{stage}", entry, scope).excused_where(xp.logical_not(has_data))
        for release in releases_of(given) if grid else ():
            assert grid is not None
            yield not_negative(f"initial.{stage}.amount", release.amount, scope)
            for entry, low, high in zip(release.at, grid.low[::-1], grid.high[::-1], strict=True):
                inside = xp.abs(scope(entry) - (low + high) / 2) <= (high - low + grid.dx) / 2
                yield Requirement(
                    f"initial.{stage}.at", [entry], scope(entry), inside, "must lie within the bounds of the space"
                )
            if structure.maps:
                lost = xp.any((_release_shares(structure, scope, release, grid) > 0) & ~has_data)
                no_data = "is on a cell with no data, where nothing can live"
                yield Requirement(f"initial.{stage}.at", release.at, scope(release.at[0]), ~lost, no_data)


def _notable_places(structure: Structure, scope: Scope, entry: ScopedFormula) -> np.ndarray:
    """The constants and parameters of a formula, with both signs. A narrow patch far from 0 lies near one of them."""
    found = np.concatenate([[], *map(np.ravel, structure.numbers_in(scope, entry))])
    found = np.unique(found[np.isfinite(found)])
    return np.concatenate([-found, found])


def _sample_formula(
    structure: Structure, scope: Scope, entry: ScopedFormula, size: float, time: float = 0
) -> tuple[Any, Any]:
    """Trial places x, and the formula's densities there, (sets, places).

    The places lie near the formula's constants, and 0.2% apart from a thousandth of `size` outwards.
    """
    beside = _notable_places(structure, scope, entry)[:, None] + size * _TRIAL_DISTANCES[0] * np.array([-1, 0, 1])
    x = np.unique(np.concatenate([-size * _TRIAL_DISTANCES, [0], size * _TRIAL_DISTANCES, beside.ravel()]))
    values = at_density(structure, scope).where({"x": x, "t": float(time)})(entry)
    return x, np.nan_to_num(np.atleast_2d(values), posinf=0, neginf=0).clip(0)


def _where_it_varies(x: np.ndarray, density: np.ndarray) -> np.ndarray:
    changes = (np.abs(np.diff(density)) > 1e-12 * density.max(axis=1, keepdims=True)).any(axis=0)
    return np.concatenate([x[:-1][changes], x[1:][changes]])


def initial_height(structure: Structure, scope: Scope, size: float) -> Any:
    """(sets,): roughly the peak of the initial total density on a line, with each release spread over `size`."""
    height: Any = 0.0
    for given in structure.scenario.initial.values():
        height = height + sum(np.ravel(scope(release.amount)) / size for release in releases_of(given))
        if isinstance(given, ScopedFormula):
            height = height + _sample_formula(structure, scope, given, size)[1].max(axis=1)
    return height


def initial_tail(scope: Scope, given: Any, sets: int, position: str) -> tuple[np.ndarray, np.ndarray]:
    """(sets,) each: one population's initial density far ahead, and whether it decays to zero with a fat tail."""
    if not isinstance(given, ScopedFormula):
        last = given.values[-1] if isinstance(given, Raster) else scope(given[-1]) if isinstance(given, list) else 0.0
        return np.broadcast_to(np.nan_to_num(np.ravel(last)), (sets,)), np.zeros(sets, bool)
    density = np.broadcast_to(scope.where({position: _TAIL_DISTANCES})(given), (sets, len(_TAIL_DISTANCES)))
    density = np.nan_to_num(density, posinf=0)
    log_share = np.log(density / density.max(axis=1, keepdims=True))
    furthest = np.maximum(np.where(log_share > -600, np.arange(len(_TAIL_DISTANCES)), 0).max(axis=1), 2)
    tail = furthest[:, None] + np.arange(-2, 1)
    log_tail = np.take_along_axis(log_share, tail, axis=1)
    nearer_decay, further_decay = (-np.diff(log_tail) / np.diff(_TAIL_DISTANCES[tail])).T
    # A truncated tail drops to zero long before its values would underflow.
    is_endless = (furthest == len(_TAIL_DISTANCES) - 1) | (log_tail[:, -1] < -100)
    is_fat = (
        is_endless
        & (log_tail[:, -1] < log_tail[:, 0] - 0.01)
        & (further_decay > 0)
        & (further_decay < 0.95 * nearer_decay)
    )
    is_resident = log_share[:, -1] > np.log(1e-3)
    return np.where(is_resident, density[:, -1], 0), is_fat & ~is_resident


def has_fat_start(study: Study, rows: np.ndarray) -> np.ndarray:
    """In each of `rows`, whether an initial density falls to the right more slowly than any exponential."""
    structure, found = study.structure, [np.zeros(0, bool)]
    formulas = [given for given in structure.scenario.initial.values() if isinstance(given, ScopedFormula)]
    place = {"t": 0.0} | ({"y": 0.0} if structure.axes == 2 else {})
    at_the_end = {name: study.shared[name].flat[-1] for name in structure.maps} | place
    for some in np.array_split(rows, 1 + len(rows) // _SETS_AT_ONCE):
        scope, is_fat = at_density(structure, study.scope_by_set(some)).where(at_the_end), np.zeros(len(some), bool)
        with np.errstate(all="ignore"):
            found.append(np.any([is_fat, *(initial_tail(scope, one, len(some), "x")[1] for one in formulas)], axis=0))
    return np.concatenate(found)


def initial_extent(structure: Structure, scope: Scope, size: float, times: Any = (0.0,)) -> tuple[float, float]:
    """The interval of a line outside which the initial state, and the inflow at each of `times`, is uniform.

    `scope` is in NumPy, with swept values shaped (sets, 1).
    """
    places: list[Any] = []
    for given in structure.scenario.initial.values():
        places += [np.ravel(scope(release.at[0])) for release in releases_of(given)]
        if isinstance(given, ScopedFormula) and "x" in structure.depends_on(given):
            places.append(_where_it_varies(*_sample_formula(structure, scope, given, size)))
    for entry in structure.scenario.lifecycle.inflow.values() if structure.scenario.lifecycle else ():
        if "x" in (used := structure.depends_on(entry)):
            tried = np.unique(times) if "t" in used else [0.0]
            places += [_where_it_varies(*_sample_formula(structure, scope, entry, size, time)) for time in tried]
    found = np.concatenate([[], *places])
    found = found[np.isfinite(found)]
    return (float(found.min()), float(found.max())) if found.size else (0.0, 0.0)

"""Upper bounds on a life cycle's rates, for many parameter sets at once, in NumPy.

    bound on a_ij = max over densities n, places x and years t of a_ij(n, x, t)

The maximum is taken over trial values of each, and not found by optimisation.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from spread._dynamics.density_probe import is_unbounded_when_rare, rises_with_density, trials_of_sum
from spread._dynamics.discrete.environment import EnvironmentDraws, in_each_state
from spread._dynamics.discrete.rates import lifecycle_of, parts_of
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.structure import Structure
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._space.grid import Grid
from spread._study.study import Study

_GREATEST_RATE = 1e9  # stands for a rate that has no bound
TRIAL_DENSITIES = 256  # roughly the number that the density probe evaluates at once, for estimates of memory
TRIAL_PLACES, TRIAL_YEARS = 1024, 24
VALUES_AT_ONCE = 2_000_000


def trial_places(study: Study, grid: Grid | None) -> dict[str, np.ndarray]:
    """Coordinates and map values, (places,) each: a sample of cells, and each map's extremes.

    If there is no grid yet, the places are spaced logarithmically on both sides of the origin.
    """
    if not study.structure.traits.uses_place:
        return {}
    if grid is None:
        outwards = np.geomspace(1e-3, 1e8, TRIAL_PLACES // 2)
        return {"x": np.concatenate([-outwards, [0], outwards])}
    maps = {name: study.shared[name] for name in study.structure.maps}
    scattered = (np.arange(TRIAL_PLACES) * (5**0.5 - 1) / 2 % 1 * grid.cells).astype(int)
    extremes = [pick(values) for values in maps.values() for pick in (np.nanargmin, np.nanargmax)]
    cells = np.unravel_index(np.unique([*scattered, *extremes, grid.cells // 2]), grid.shape)
    return {k: np.broadcast_to(v, grid.shape)[cells] for k, v in (grid.coordinates(np) | maps).items()}


def trial_years(steps: int, environment_draws: EnvironmentDraws | None) -> dict[str, np.ndarray]:
    """Times and random parameters, (years,) each: the first steps, some later ones, and each parameter's extremes."""
    times = np.minimum(np.r_[: TRIAL_YEARS // 2, np.linspace(0, steps, TRIAL_YEARS // 2).round()], max(steps - 1, 0))
    draws = (
        {name: drawn.ravel() for name, drawn in environment_draws.draws.items()} if environment_draws and steps else {}
    )
    extremes = [pick(drawn) for drawn in draws.values() for pick in (np.argmin, np.argmax)]
    picked = np.array([*times, *extremes], int)
    return {"t": picked % max(steps, 1) * 1.0} | {name: drawn[picked] for name, drawn in draws.items()}


def trial_scopes(study: Study, rows: np.ndarray, years: Mapping[str, Any], places: Mapping[str, Any]) -> list[Scope]:
    """One per state of the environment, at zero density. Values broadcast against (sets, years, places, 1)."""
    structure = study.structure
    values = study.shared | {name: column[:, None, None, None] for name, column in study.design.take(rows).items()}
    values |= {name: own[:, None, None] for name, own in years.items()} | {k: v[:, None] for k, v in places.items()}
    scope = at_density(structure, structure.scope(values, np))
    return in_each_state(structure, scope) if structure.scenario.environment else [scope]


def greatest_by_set(values: Any, sets: int) -> np.ndarray:
    """(sets,): the maximum over years, places and densities. Values that are not finite count as zero."""
    values = np.where(np.isfinite(values), values, 0) + np.zeros((1, 1, 1, 1))
    return np.broadcast_to(values.max(axis=(1, 2, 3)).clip(0, _GREATEST_RATE), (sets,))


def at_any_density(structure: Structure, scope: Scope, entry: ScopedFormula) -> list[Any]:
    """The values of a formula at zero density, and at each trial density."""
    if structure.depends_on(entry).isdisjoint(structure.densities):
        return [scope(entry)]
    return [scope(entry), *(trial.values for trial in trials_of_sum(structure, scope, [entry]))]


def when_rare(structure: Structure, scope: Scope, entry: ScopedFormula) -> list[Any]:
    """A rate at zero density and just above it, since one such as female / total is undefined at zero."""
    return [scope(entry), at_density(structure, scope, 1e-100)(entry)]


def greatest_rates(
    structure: Structure, scopes: list[Scope], sets: int, tried: Callable[[Structure, Scope, ScopedFormula], list[Any]]
) -> np.ndarray:
    """(sets, parts, to, from): the maximum of each rate over the values that `tried` gives."""
    matrices = {}
    for route in lifecycle_of(structure).routes:
        matrices[id(route)] = matrix = np.tile(route.fixed, (sets, 1, 1))
        for term in route.terms:
            values = (greatest_by_set(one, sets) for scope in scopes for one in tried(structure, scope, term.rate))
            matrix[:, term.target, term.source] += np.max(list(values), axis=0)
    parts = parts_of(structure)
    shares = (np.max([greatest_by_set(move.share(scope), sets) for scope in scopes], axis=0) for _, move in parts)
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
            found[:, part, term.target, term.source] |= np.any([greatest_by_set(one, sets) for one in each], axis=0)
    return found


def nonlinearities(structure: Structure, scopes: list[Scope], sets: int) -> tuple[np.ndarray, np.ndarray]:
    """(sets,) each: whether a rate rises with density in some place and year, and whether linearisation fails.

    It fails if a rate is undefined at zero density, or if there is an inflow.
    """
    lifecycle, rises, has_no_limit = lifecycle_of(structure), np.zeros(sets, bool), np.zeros(sets, bool)
    for scope in scopes:
        is_undefined: Any = False
        for rate in (term.rate for route in lifecycle.routes for term in route.terms):
            if structure.depends_on(rate) & structure.densities:
                at_zero, above_zero = map(np.isfinite, when_rare(structure, scope, rate))
                is_undefined = is_undefined | (~at_zero & above_zero)
        rare = at_density(structure, scope, np.where(is_undefined, 1e-100, 0)) if np.any(is_undefined) else scope
        rises |= greatest_by_set(rises_with_density(structure, rare), sets) > 0
        has_no_limit |= greatest_by_set(is_undefined, sets) > 0
        for values in (one for entry in lifecycle.inflow.values() for one in at_any_density(structure, scope, entry)):
            has_no_limit |= greatest_by_set(values != 0, sets) > 0
    return rises, has_no_limit


def has_unbounded_cycle(structure: Structure, scopes: list[Scope], sets: int) -> np.ndarray:
    """(sets,): whether a strongly connected class of stages has both an unbounded rate and an unbounded kernel."""
    unbounded = _unbounded_rates(structure, scopes, sets)
    if not unbounded.any():
        return np.zeros(sets, bool)
    rates = greatest_rates(structure, scopes, sets, when_rare)
    has_tail = np.array([CATALOGUE[move.family].tail != "none" for _, move in parts_of(structure)])[:, None, None]
    reaches = (rates > 0).any(axis=1) | np.eye(rates.shape[-1], dtype=bool)
    for _ in range(rates.shape[-1].bit_length()):
        reaches = reaches @ reaches
    linked = reaches & reaches.transpose(0, 2, 1)

    def within_classes(entries: Any) -> Any:
        return (linked & (entries.any(axis=1) & linked).any(axis=2)[:, None]).any(axis=2)

    return (within_classes(unbounded) & within_classes((rates > 0) & has_tail)).any(axis=1)


def grows_without_limit_when_rare(study: Study, rows: np.ndarray) -> np.ndarray:
    """In each of `rows`, whether a rate that has no limit at zero density makes the front accelerate."""
    structure = study.structure
    places = dict.fromkeys(("x", "y")[: structure.axes], np.zeros(1))
    places |= {name: np.array([np.nanmax(study.shared[name])]) for name in structure.maps}
    at_once = max(VALUES_AT_ONCE // (TRIAL_DENSITIES + len(parts_of(structure)) * len(structure.stages) ** 2), 1)
    with np.errstate(all="ignore"):
        batches = np.split(rows, range(at_once, len(rows), at_once))
        found = [has_unbounded_cycle(structure, trial_scopes(study, own, {}, places), len(own)) for own in batches]
    return np.concatenate(found)

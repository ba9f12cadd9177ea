"""A life cycle's rates at low density, for one parameter set, and whether they can be trusted there."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._model.kernels import Move, moves_of
from spread._model.lifecycle import Lifecycle, Route
from spread._model.parameters import Scope
from spread._model.section import Entry
from spread._model.structure import Structure
from spread._numerics.wave_matrix import WaveMatrix

# Three a decade: a rise in a rate that is confined to a narrower range of densities can be missed.
_PROBE_DENSITIES = np.logspace(-9, 12, 64)


def lifecycle_of(structure: Structure) -> Lifecycle:
    assert structure.scenario.lifecycle is not None
    return structure.scenario.lifecycle


def parts_of(structure: Structure) -> list[tuple[Route, Move]]:
    """Each route with each unmixed kernel that its individuals take."""
    kernels = structure.scenario.kernels
    return [(route, move) for route in lifecycle_of(structure).routes for move in moves_of(kernels, route.kernel, "")]


def disperses(structure: Structure) -> bool:
    return not all(move.is_still for _, move in parts_of(structure))


def at_density(structure: Structure, scope: Scope, density: float = 0.0) -> Scope:
    """`scope` with every stage at one density."""
    stages = dict.fromkeys(structure.stages, scope.xp.asarray(density))
    return scope.where(stages | {"total": scope.xp.asarray(density * len(stages))})


def rate_matrix(route: Route, scope: Scope) -> Array:
    """The route's rates, (to, from)."""
    size = len(route.fixed)
    if not route.terms:
        return jnp.asarray(route.fixed)
    if size > 8:
        where = tuple(np.array([(term.target, term.source) for term in route.terms]).T)
        return jnp.asarray(route.fixed).at[where].add(jnp.stack([scope(term.rate) for term in route.terms]))
    # Selecting fuses into one loop over the sets, where a scatter would take them one by one.
    entry = np.arange(size * size).reshape(size, size)
    placed = (jnp.where(entry == entry[term.target, term.source], scope(term.rate), 0) for term in route.terms)
    return sum(placed, jnp.asarray(route.fixed))


def wave_matrix(structure: Structure, scope: Scope) -> WaveMatrix:
    """H(s) of one set, without a batch axis. `scope` holds the densities at which the rates are taken."""
    parts = parts_of(structure)
    rates = jnp.stack([move.share(scope) * rate_matrix(route, scope) for route, move in parts])
    for stage, ceiling in lifecycle_of(structure).ceiling.items():
        is_row = np.array(structure.stages)[:, None] == stage
        rates = jnp.where(is_row & (scope(ceiling) <= 0), 0, rates)
    return WaveMatrix(
        rates=rates,
        parameters=tuple(tuple(jnp.asarray(value, float) for value in move.parameters(scope)) for _, move in parts),
        drifts=jnp.stack([jnp.asarray(move.drift(scope), float) for _, move in parts]),
        families=tuple(move.family for _, move in parts),
        has_drift=any(move.drifts for _, move in parts),
    )


Requirement = tuple[str, list[Entry], Any, Any, str]  # place, formulas, value, whether it is met, the rule


def kernel_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    xp = scope.xp
    for route in lifecycle_of(structure).routes:
        moves = moves_of(structure.scenario.kernels, route.kernel, "")
        for move in moves:
            place = f"kernels.{move.name}"
            for key, entry in move.kernel.formulas.items():
                value, positive = scope(entry), key in move.kernel.must_be_positive
                met = xp.isfinite(value) & ((value > 0) | (not positive))
                yield (
                    f"{place}.{key}",
                    [entry],
                    value,
                    met,
                    "must be positive" if positive else "must be finite",
                )
            for entry in (entry for drift in move.drifts for entry in drift):
                yield f"{place}.drift", [entry], scope(entry), xp.isfinite(scope(entry)), "must be finite"
            for entry in move.weights:
                yield (
                    f"kernels.{route.kernel}, a weight",
                    [entry],
                    scope(entry),
                    scope(entry) >= 0,
                    "cannot be negative",
                )
        if weights := [weight for move in moves for weight in move.weights]:
            whole = sum(move.share(scope) for move in moves)
            met = xp.abs(whole - 1) < 1e-6
            yield f"kernels.{route.kernel}, the sum of the weights", weights, whole, met, "must be 1"


def requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    """All that must hold of one set's rates and kernels, with `scope` in NumPy or in JAX."""
    lifecycle = lifecycle_of(structure)
    for term in (term for route in lifecycle.routes for term in route.terms):
        rate = scope(term.rate)
        met = scope.xp.isfinite(rate) & (rate >= 0)
        yield term.place, [term.rate], rate, met, "must be a number, and not negative, at low density"
    for stage, entry in lifecycle.ceiling.items():
        yield f"lifecycle.ceiling.{stage}", [entry], scope(entry), scope(entry) >= 0, "cannot be negative"
    yield from kernel_requirements(structure, scope)


def speed_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    """`requirements`, and that empty space stays empty: otherwise there is no front to have a speed."""
    yield from requirements(structure, scope)
    for stage, entry in lifecycle_of(structure).inflow.items() if disperses(structure) else ():
        rule = "must not fill empty space if there is to be an invasion speed; use simulate"
        yield f"lifecycle.inflow.{stage}", [entry], scope(entry), scope(entry) <= 0, rule


def all_met(listed: Iterator[Requirement]) -> Array:
    return functools.reduce(jnp.logical_and, (jnp.all(met) for _, _, _, met, _ in listed), jnp.array(True))


def has_allee_effect(structure: Structure, scope: Scope) -> Array:
    """Whether some rate exceeds its low-density value, as stages grow one at a time or all together.

    `scope` holds the low densities. A fixed number taken away each step hits the rare hardest, so it counts.
    """
    lifecycle = lifecycle_of(structure)
    found = [scope(entry) < 0 for entry in lifecycle.inflow.values()]
    for route in lifecycle.routes:
        # Rates that share a kernel and a pair of stages act only through their sum.
        pairs: dict[tuple[int, int], list[Entry]] = {}
        for term in route.terms:
            if structure.depends_on(term.rate) & structure.densities:
                pairs.setdefault((term.target, term.source), []).append(term.rate)
        for rates in pairs.values():
            crowded = scope.where(_probes(structure, structure.depends_on(*rates)))
            rare = sum(scope(rate) for rate in rates)
            margin = 64 * jnp.finfo(jnp.result_type(float)).eps * jnp.abs(rare)
            found.append(sum(crowded(rate) for rate in rates) > rare + margin)
    return functools.reduce(jnp.logical_or, map(jnp.any, found), jnp.array(False))


def _probes(structure: Structure, used: frozenset[str]) -> dict[str, Array]:
    named = [stage for stage in structure.stages if stage in used]
    directions = np.eye(len(named) + 1)  # each named stage alone, then all the others
    if len(named) == len(structure.stages) or "total" not in used:
        directions = directions[:-1]
    if len(directions) > 1:
        directions = np.vstack([directions, directions.sum(axis=0)])
    densities = np.kron(directions, _PROBE_DENSITIES[:, None])
    return {stage: jnp.asarray(densities[:, i]) for i, stage in enumerate(named)} | {
        "total": jnp.asarray(densities.sum(axis=1))
    }

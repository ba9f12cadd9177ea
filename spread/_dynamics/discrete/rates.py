"""A life cycle's rates at low density, for one parameter set, and the requirements on them.

    H(s) = Σ_p A_p M_p(s)

A part p is a route with one unmixed kernel. A_p is its matrix of rates, times that kernel's weight in the mixture, and
M_p is the kernel's moment-generating function (Neubert and Caswell 2000).
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._errors import ModelError
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, not_negative, of_kernel
from spread._model.sections.kernels import Move, kernel_components
from spread._model.sections.lifecycle import Lifecycle, Route
from spread._model.structure import Structure
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.waves.small_root import MOST_ROWS
from spread._numerics.waves.wave_matrix import WaveMatrix


def lifecycle_of(structure: Structure) -> Lifecycle:
    assert structure.scenario.lifecycle is not None
    return structure.scenario.lifecycle


def parts_of(structure: Structure) -> list[tuple[Route, Move]]:
    """The parts of the life cycle: each route, paired with each component of its kernel."""
    kernels = structure.scenario.kernels
    return [
        (route, move)
        for route in lifecycle_of(structure).routes
        for move in kernel_components(kernels, route.kernel, "")
    ]


def has_fat_family(structure: Structure) -> bool:
    """Whether a kernel has a fat tail whatever its parameters are."""
    return any(CATALOGUE[move.family].tail == "fat" for _, move in parts_of(structure))


def no_dispersal_advice(structure: Structure) -> str:
    """What to tell the user of a life cycle that does not disperse."""
    if not (names := list(structure.scenario.kernels)):
        return "No transition has a kernel, so nobody moves; define one under [kernels], and name it in a transition."
    return (
        "No transition has a kernel, so nobody moves. To say who moves, add to [lifecycle]: "
        f'transitions = [{{ from = "{structure.stages[-1]}", to = "*", kernel = "{names[0]}" }}] beside a matrix, '
        f'or kernel = "{names[0]}" in a transition that has a rate.'
    )


def require_linear_form(structure: Structure, verb: str) -> None:
    """Refuse a life cycle whose dynamics at low density are not described by its matrices of rates."""
    for stage, entry in lifecycle_of(structure).inflow.items():
        if structure.depends_on(entry) & structure.densities:
            raise ModelError(
                f"lifecycle.inflow.{stage}: it depends on density, which {verb} cannot follow; "
                "write it into the rates of transitions, or use simulate"
            )
    if structure.traits.uses_time:
        raise ModelError(
            f"{verb}: a rate depends on t, so there is no one {verb}; "
            "use simulate, or give the seasons as [environment]"
        )


def rate_matrix(route: Route, scope: Scope) -> Array:
    """The route's rates, (to, from)."""
    size, fixed = len(route.fixed), jnp.asarray(route.fixed_rates(scope), float)
    if not route.terms:
        return fixed
    if size > 8:
        where = tuple(np.array([(term.target, term.source) for term in route.terms]).T)
        return fixed.at[where].add(jnp.stack([scope(term.rate) for term in route.terms]))
    # Selecting fuses into one loop over the sets, where a scatter would take them one by one.
    entry = np.arange(size * size).reshape(size, size)
    placed = (jnp.where(entry == entry[term.target, term.source], scope(term.rate), 0) for term in route.terms)
    return sum(placed, fixed)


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
        pattern=_sparsity_pattern([route for route, _ in parts]) if len(structure.stages) <= MOST_ROWS else None,
    )


def _sparsity_pattern(routes: list[Route]) -> tuple[tuple[int, int, int], ...]:
    """The indices (part, to, from) of the entries that may be nonzero."""
    return tuple((part, i, j) for part, route in enumerate(routes) for i, j in np.argwhere(route.declared).tolist())


def kernel_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    for route in lifecycle_of(structure).routes:
        yield from of_kernel(structure, route.kernel, scope)
        moves = kernel_components(structure.scenario.kernels, route.kernel, "")
        if weights := [weight for move in moves for weight in move.weights]:
            whole = sum(move.share(scope) for move in moves)
            is_one = scope.xp.abs(whole - 1) < 1e-6
            yield Requirement(f"kernels.{route.kernel}, the sum of the weights", weights, whole, is_one, "must be 1")


def requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    """The requirements on one set's rates and kernels, with `scope` in NumPy or in JAX."""
    lifecycle = lifecycle_of(structure)
    for term in (term for route in lifecycle.routes for term in route.terms):
        yield not_negative(term.place, term.rate, scope, "must be a number, and not negative, at low density")
    for stage, entry in lifecycle.ceiling.items():
        yield Requirement(f"lifecycle.ceiling.{stage}", [entry], scope(entry), scope(entry) >= 0, "cannot be negative")
    yield from kernel_requirements(structure, scope)


def speed_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    """`requirements`, and that empty space stays empty: otherwise there is no front to have a speed."""
    yield from requirements(structure, scope)
    for stage, entry in lifecycle_of(structure).inflow.items() if structure.traits.disperses else ():
        rule = "must not fill empty space if there is to be an invasion speed; use simulate"
        yield Requirement(f"lifecycle.inflow.{stage}", [entry], scope(entry), scope(entry) <= 0, rule)

"""The local part of a step: births, deaths and development before dispersal, and inflow and ceilings after it.

    flows:   f_i = Σ_j a_ij(n) n_j
    settle:  next n_i = min(max(arrived_i + inflow_i(n), 0), ceiling_i(n))

Here n is the density of each stage at the start of the step, and a_ij is one route's rate from stage j to stage i.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.discrete.cell_rates import rate_in_cells
from spread._dynamics.discrete.rates import lifecycle_of
from spread._model.parameters import Scope
from spread._model.sections.lifecycle import Route
from spread._model.structure import Structure

# Densities by stage: one array, or a tuple with one array per stage, which lets XLA fuse each stage's own loop.
State = Any
_MOST_UNROLLED_RATES = 40
_CONSTANT_RATES = "the rates that never change"  # in a scope; no parameter can have this name


def _checked(rate: Any) -> tuple[Any, Any, Array]:
    """A rate, whether it is valid, and what to use in its place if it is not."""
    return rate, (rate >= 0) & (rate < jnp.inf), jnp.where(rate > 0, jnp.inf, jnp.nan)


def with_constants(structure: Structure, scope: Scope, by_step: Iterable[str]) -> Scope:
    """`scope` with the parameters and rates that never change worked out, which a GPU would do again at every step."""
    lifecycle, fixed = lifecycle_of(structure), set(structure.scalar_parameters).difference(by_step)
    derived = sorted(structure.names_in(lifecycle) & fixed & structure.derived.keys())
    rates = [term.rate for route in lifecycle.routes for term in route.terms]
    return scope.where(
        {name: scope[name] for name in derived if structure.depends_on(structure.derived[name]) <= fixed}
        | {_CONSTANT_RATES: {r.formula.text: _checked(scope(r)) for r in rates if structure.depends_on(r) <= fixed}}
    )


def flows(route: Route, scope: Scope, state: State) -> dict[int, Array]:
    """The density that takes a route, by the index of the stage that it enters. A negative rate makes it NaN."""
    entering: dict[int, Array] = {}

    def add(target: int, individuals: Array) -> None:
        entering[target] = entering[target] + individuals if target in entering else individuals

    fixed = route.fixed_rates(scope)
    if np.count_nonzero(route.fixed) > _MOST_UNROLLED_RATES:
        targets = np.flatnonzero(route.fixed.any(axis=1))
        entering.update(zip(targets.tolist(), jnp.tensordot(fixed[targets], jnp.asarray(state), 1), strict=True))
    else:
        for target, source in np.argwhere(route.fixed).tolist():
            add(target, jnp.asarray(fixed[target, source], float) * state[source])
    for term in route.terms:
        known = scope.get(_CONSTANT_RATES, {}).get(term.rate.formula.text)
        (rate, is_valid, if_invalid), present = known or _checked(rate_in_cells(scope, term.rate)), state[term.source]
        # At zero density, a rate such as female / total is undefined and does not matter.
        add(term.target, jnp.where(is_valid, rate, jnp.where(present == 0, 0, if_invalid)) * present)
    return entering


def settle(structure: Structure, scope: Scope, arrived: Sequence[Array]) -> list[Array]:
    """Add each stage's inflow, without letting the density fall below zero, and apply its ceiling."""
    lifecycle, settled = lifecycle_of(structure), list(arrived)
    for stage, entry in lifecycle.inflow.items():
        i = structure.stages.index(stage)
        settled[i] = jnp.maximum(settled[i] + scope(entry), 0)
    for stage, entry in lifecycle.ceiling.items():
        i, ceiling = structure.stages.index(stage), scope(entry)
        settled[i] = jnp.minimum(settled[i], jnp.where(ceiling >= 0, ceiling, jnp.nan))
    return settled

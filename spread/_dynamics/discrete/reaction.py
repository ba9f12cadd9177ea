"""What happens in one place during a step: births, deaths and development, then inflow and ceilings."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.discrete.cell_rates import rate_in_cells
from spread._dynamics.discrete.rates import lifecycle_of
from spread._model.parameters import Scope
from spread._model.sections.lifecycle import Route
from spread._model.structure import Structure

# Densities by stage: one array, or a tuple with one array a stage, which lets XLA fuse each stage's own loop.
State = Any
_MOST_UNROLLED_RATES = 40


def flows(route: Route, scope: Scope, state: State) -> dict[int, Array]:
    """The individuals that take a route, by the stage that they enter. A negative rate makes them NaN."""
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
        rate, present = rate_in_cells(scope, term.rate), state[term.source]
        fault = jnp.where(rate > 0, jnp.inf, jnp.nan)
        # Where nobody is, a rate such as female / total is undefined and does not matter.
        add(term.target, jnp.where((rate >= 0) & (rate < jnp.inf), rate, jnp.where(present == 0, 0, fault)) * present)
    return entering


def settle(structure: Structure, scope: Scope, arrived: Sequence[Array]) -> list[Array]:
    """Add each stage's inflow, which cannot take more than is there, and apply its ceiling."""
    lifecycle, settled = lifecycle_of(structure), list(arrived)
    for stage, entry in lifecycle.inflow.items():
        i = structure.stages.index(stage)
        settled[i] = jnp.maximum(settled[i] + scope(entry), 0)
    for stage, entry in lifecycle.ceiling.items():
        i, ceiling = structure.stages.index(stage), scope(entry)
        settled[i] = jnp.minimum(settled[i], jnp.where(ceiling >= 0, ceiling, jnp.nan))
    return settled

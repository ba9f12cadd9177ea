"""Whether a rate rises with density, so that the rates of a rare population do not set the speed."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._analysis.lifecycle.rates import lifecycle_of
from spread._model.parameters import Scope
from spread._model.section import Entry
from spread._model.structure import Structure

# Three a decade: a rise in a rate that is confined to a narrower range of densities can be missed.
_PROBE_DENSITIES = np.logspace(-9, 12, 64)


def has_allee_effect(structure: Structure, scope: Scope) -> Array:
    """Whether some rate exceeds its low-density value, as stages grow one at a time or all together.

    `scope` holds the low densities. A fixed number taken away each step hits the rare hardest, so it counts.
    """
    lifecycle = lifecycle_of(structure)
    found = [scope(entry) < 0 for entry in lifecycle.inflow.values()]
    for entry in (*lifecycle.inflow.values(), *lifecycle.ceiling.values()):
        # These are amounts, not rates. One that starts from nothing acts on the rare as no matrix entry does.
        if structure.depends_on(entry) & structure.densities:
            crowded = scope.where(probes(structure, structure.depends_on(entry)))
            found.append((scope(entry) == 0) & (crowded(entry) != 0))
    for route in lifecycle.routes:
        # Rates that share a kernel and a pair of stages act only through their sum.
        pairs: dict[tuple[int, int], list[Entry]] = {}
        for term in route.terms:
            if structure.depends_on(term.rate) & structure.densities:
                pairs.setdefault((term.target, term.source), []).append(term.rate)
        for rates in pairs.values():
            crowded = scope.where(probes(structure, structure.depends_on(*rates)))
            rare = sum(scope(rate) for rate in rates)
            margin = 64 * jnp.finfo(jnp.result_type(float)).eps * jnp.abs(rare)
            found.append(sum(crowded(rate) for rate in rates) > rare + margin)
    return functools.reduce(jnp.logical_or, map(jnp.any, found), jnp.array(False))


def probes(structure: Structure, used: frozenset[str]) -> dict[str, Array]:
    """Densities at which to try a formula that uses these names."""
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

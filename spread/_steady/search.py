"""The search for a model's equilibria."""

import numpy as np

from spread._dynamics.continuous.stepping import cell_count
from spread._model.structure import Structure
from spread._numerics.continuation.root_search import Found, search
from spread._steady.attractor import lengths_for
from spread._steady.system import ModelSystem

MOST_EQUILIBRIA = 1000
_FEW = 3  # in this many dimensions, scattered starts find the attractor unaided


def most_equilibria(structure: Structure) -> int:
    return min(MOST_EQUILIBRIA, 16 * 3 ** min(cell_count(structure), 10))


def equilibria_at(system: ModelSystem, set_index: np.ndarray, values: np.ndarray, most: int) -> list[Found]:
    """`values` are those of the varied parameter. In many dimensions, the end of a run is one of the starts."""
    if not set_index.size:
        return []
    hints = system.initial[set_index, None]
    if hints.shape[2] > _FEW:
        ends = system.run(set_index, 20 * lengths_for(system, set_index, hints[:, 0]))[0][:, None]
        hints = np.concatenate([hints, np.where(np.isfinite(ends), ends, hints)], axis=1)
    return search(system, set_index, values, hints, most)

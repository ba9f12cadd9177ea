"""The search for a model's equilibria."""

import numpy as np

from spread._dynamics.continuous.stepping import cell_count
from spread._model.structure import Structure
from spread._numerics.continuation.root_search import Found, search
from spread._steady.attractor import run_lengths
from spread._steady.system import ModelSystem

MOST_EQUILIBRIA = 1000
_FEW_DIMENSIONS = 3  # up to this many, scattered starting points find the attractor without a run


def most_equilibria(structure: Structure) -> int:
    return min(MOST_EQUILIBRIA, 16 * 3 ** min(cell_count(structure), 10))


def equilibria_at(system: ModelSystem, set_index: np.ndarray, values: np.ndarray, most: int) -> list[Found]:
    """Up to `most` equilibria of each set, with the varied parameter at `values`, (sets,)."""
    if not set_index.size:
        return []
    starts = system.initial[set_index, None]
    if starts.shape[2] > _FEW_DIMENSIONS:
        ends = system.run(set_index, 20 * run_lengths(system, set_index, starts[:, 0]))[0][:, None]
        starts = np.concatenate([starts, np.where(np.isfinite(ends), ends, starts)], axis=1)
    return search(system, set_index, values, starts, most)

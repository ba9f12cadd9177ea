"""Every equilibrium of a model, by Newton's method from many starting points, and the stability of each."""

from functools import partial

import numpy as np
import xarray as xr

from spread._dynamics.continuous.stepping import unknown_count
from spread._model.structure import Structure
from spread._numerics.continuation.root_search import Found, search, surely_stable
from spread._space.network import patch_coords
from spread._status import Status
from spread._steady.attractor import run_lengths
from spread._steady.labels import as_states, eigenvalue_label, state_label, with_notes
from spread._steady.setup import prepare, steady_job
from spread._steady.system import ModelSystem
from spread._study.study import Label, Study
from spread._sweep.job import Arrays

MOST_EQUILIBRIA = 1000
_FEW_DIMENSIONS = 3  # up to this many, scattered starting points find the attractor without a run
_ADVICE = {
    Status.NOT_CONVERGED: "The list is not whole: there are too many equilibria, or a continuum of them. "
    "Those listed are true ones. If a multiplier or eigenvalue is missing, that one's stability could not be computed.",
    Status.NOT_FOUND: "No equilibrium was found among densities of zero or more.",
}


def most_equilibria(structure: Structure) -> int:
    return min(MOST_EQUILIBRIA, 16 * 3 ** min(unknown_count(structure), 10))


def equilibria_at(system: ModelSystem, set_index: np.ndarray, values: np.ndarray, most: int) -> list[Found]:
    """Up to `most` equilibria of each set, with the varied parameter at `values`, (sets,)."""
    if not set_index.size:
        return []
    starts = system.initial[set_index, None]
    if starts.shape[2] > _FEW_DIMENSIONS:
        ends = system.run(set_index, 20 * run_lengths(system, set_index, starts[:, 0]))[0][:, None]
        starts = np.concatenate([starts, np.where(np.isfinite(ends), ends, starts)], axis=1)
    return search(system, set_index, values, starts, most)


def _list_equilibria(most: int, system: ModelSystem, set_index: np.ndarray) -> Arrays:
    sets, size = system.initial.shape
    found = equilibria_at(system, set_index, np.zeros(len(set_index)), most)
    counts, status = np.zeros(sets, int), np.full(sets, Status.INVALID)
    counts[set_index] = [len(one.roots) for one in found]
    status[set_index] = [Status.OK if one.is_complete else Status.NOT_CONVERGED for one in found]

    set_of_root, listed = np.repeat(np.arange(sets), counts), np.arange(most) < counts[:, None]
    z = np.column_stack([np.vstack([np.empty((0, size)), *(one.roots for one in found)]), np.zeros(len(set_of_root))])
    spectrum = system.spectrum(set_of_root, z, system.linearise(set_of_root, z))
    state, stable = np.full((sets, most, size), np.nan), np.zeros((sets, most), bool)
    leading = np.full((sets, most), complex(np.nan, np.nan))
    state[listed], leading[listed] = z[:, :-1], spectrum[:, 0]
    stable[listed] = surely_stable(system, set_of_root, z, spectrum)

    status[set_of_root[np.isnan(spectrum[:, 0])]] = Status.NOT_CONVERGED
    none = np.flatnonzero((counts == 0) & (status == Status.OK))
    at_start = system.linearise(none, np.column_stack([system.initial[none], np.zeros(len(none))]))
    status[none] = np.where(np.isnan(at_start.residual).any(axis=1), Status.INVALID, Status.NOT_FOUND)
    return {"count": counts, "state": state, "stable": stable, "leading": leading, "status": status}


def find_equilibria(study: Study) -> xr.Dataset:
    setup, structure = prepare(study), study.structure
    most = most_equilibria(structure)
    arrays = study.run(steady_job(setup, partial(_list_equilibria, most), batch_width=256, listed=most))

    longest = int(arrays["count"].max())
    state = arrays["state"][:, :longest].copy()
    leading, leading_label = eigenvalue_label(setup, "equilibrium")
    labels = {
        "count": Label((), "", "how many equilibria were found"),
        "total": Label(("equilibrium",), "", "density, summed over stages and patches"),
        "stable": Label(("equilibrium",), "", "whether every small disturbance dies away"),
        leading: leading_label,
        "state": state_label(structure, "equilibrium"),
    }
    arrays |= {
        "total": state.sum(axis=2),
        "stable": arrays["stable"][:, :longest].copy(),
        leading: arrays["leading"][:, :longest].copy(),
        "state": as_states(structure, state),
    }
    result = study.label(arrays, labels, {"equilibrium": np.arange(1, longest + 1)} | patch_coords(structure))
    return with_notes(result, arrays, _ADVICE)

"""The first bifurcation of the initial state's attractor, found by following it along one parameter."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spread._model.model import Model
from spread._numerics.continuation.arclength import Curves, End, follow
from spread._numerics.continuation.bifurcations import BifurcationKind, bifurcations_on
from spread._numerics.continuation.curves import first_points
from spread._space.network import patch_coords
from spread._status import Status
from spread._steady.attractor import attractors
from spread._steady.labels import as_states, kind_label, kind_words, state_label, with_notes
from spread._steady.period_map import can_reorder_pulses
from spread._steady.setup import prepare, steady_job
from spread._steady.system import ModelSystem
from spread._study.study import Label, Study
from spread._sweep.job import Arrays
from spread._sweep.options import SweepOptions

_PATH_POINTS = 100
_STATUS_AT = {End.LIMIT: Status.NOT_FOUND, End.ESCAPE: Status.BLOW_UP, End.UNDEFINED: Status.INVALID}
_ADVICE = {
    Status.NOT_FOUND: "The attractor stays stable over the whole range.",
    Status.NOT_CONVERGED: "Either the initial state reaches no stable equilibrium or short cycle at the start of the "
    'range (simulate shows what it does; a stiff model needs run.method = "implicit"), '
    "or that attractor could not be followed (as where one pulse moves past another).",
    Status.BLOW_UP: "Density grows without limit: at the start of the range, or as the parameter nears threshold.",
}


def _halves_its_cycle(system: ModelSystem, set_index: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether each cycle merges with one of half its length: a period doubling, approached from the other side."""
    is_even = system.turns[set_index] % 2 == 0
    system.turns[set_index[is_even]] /= 2
    change = system.linearise(set_index[is_even], z[is_even]).residual
    system.turns[set_index[is_even]] *= 2
    is_even[is_even] = np.abs(change).max(axis=1) < 1e-4 * z[is_even, :-1].max(axis=1)
    return is_even


def _path(curves: Curves, z: np.ndarray) -> np.ndarray:
    """Up to `_PATH_POINTS` evenly spaced points of the first curve, ending at its threshold `z`; padded with NaN."""
    path = curves.points.z[curves.curve == 0]
    if not np.isnan(z[-1]):
        path = np.vstack([path[: max(len(path) - 1, 1)], z])
    arclength = (
        np.nan_to_num(np.abs(np.diff(path, axis=0, prepend=path[:1])) / np.ptp(path, axis=0)).max(axis=1).cumsum()
    )
    rows = np.union1d(np.searchsorted(arclength, np.linspace(0, arclength[-1], _PATH_POINTS)[:-1]), len(path) - 1)
    return np.pad(path[rows], ((0, _PATH_POINTS - len(rows)), (0, 0)), constant_values=np.nan)


def _find_thresholds(with_path: bool, system: ModelSystem, set_index: np.ndarray) -> Arrays:
    (sets, size), (start, stop), limits = system.initial.shape, system.setup.interval, system.setup.limits
    status, z = np.full(sets, Status.INVALID), np.full((sets, size + 1), np.nan)
    kinds, critical = np.zeros(sets, np.int8), np.full(sets, np.nan, complex)
    reached, status[set_index] = attractors(system, set_index)
    set_index, reached = set_index[status[set_index] == Status.OK], reached[status[set_index] == Status.OK]

    starts = first_points(
        system, set_index, np.c_[reached, np.full(len(set_index), start)], np.sign(stop - start), limits
    )
    curves = follow(system, starts, limits, to_change=True)
    status[set_index] = [_STATUS_AT.get(end, Status.NOT_CONVERGED) for end in curves.ends]
    escaped = curves.ends == End.ESCAPE
    z[set_index[escaped], -1] = curves.points.parameter[curves.last_rows[escaped]]

    found = bifurcations_on(system, curves, limits, first_only=True)
    rows = np.unique(found.points.set_index, return_index=True)[1]
    rows = rows[found.kinds[rows] != BifurcationKind.NONE]
    if can_reorder_pulses(system.setup.structure, system.setup.name):
        rows = rows[found.kinds[rows] != BifurcationKind.BOUNDARY]
    set_index = found.points.set_index[rows]
    status[set_index], z[set_index] = Status.OK, found.points.z[rows]
    kinds[set_index], critical[set_index] = found.kinds[rows], found.critical[rows]
    merging = set_index[kinds[set_index] == BifurcationKind.BRANCH_POINT]
    kinds[merging[_halves_its_cycle(system, merging, z[merging])]] = BifurcationKind.FLIP

    angular_frequency = np.abs(np.angle(critical)) / system.turns if system.is_map else np.abs(critical.imag)
    arrays = {
        "threshold": z[:, -1],
        "kind": kinds,
        "oscillation_period": np.where(kinds == BifurcationKind.OSCILLATION, 2 * np.pi / angular_frequency, np.nan),
        "cycle": np.where(np.isin(np.arange(sets), starts.set_index), system.turns, 0).astype(int),
        "state": z[:, :-1],
        "status": status,
    }
    if with_path:
        arrays["path"] = (_path(curves, z[0]) if len(starts) else np.full((_PATH_POINTS, size + 1), np.nan))[None]
    return arrays


def attractor_threshold(
    model: Model, name: str, interval: tuple[float, float], over: Any, options: SweepOptions
) -> xr.Dataset:
    study = Study(
        "threshold", model.with_parameters(**{name: interval[0]}), over, options, name=name, interval=interval
    )
    setup, structure, is_single = prepare(study, name, interval), study.structure, not study.design.columns
    solver = partial(_find_thresholds, is_single)
    arrays = study.run(steady_job(setup, solver, batch_width=1, listed=1 + _PATH_POINTS * is_single))

    time_unit = "periods" if setup.is_period_map else "{time}"
    labels = {
        "threshold": Label((), "", f"the value of {name} at which the attractor vanishes or loses stability"),
        "kind": kind_label(),
        "oscillation_period": Label((), time_unit, "period of the oscillation that sets in"),
        "cycle": Label((), time_unit, "length of the cycle that was followed: 1 for a fixed point"),
        "state": state_label(structure, where=" at the threshold"),
        "path_value": Label(("point",), "", f"{name} on the way to the threshold"),
        "path_state": state_label(structure, "point", where=" of the attractor on the way"),
    }
    if not setup.is_map:
        del labels["cycle"]
    arrays |= {"kind": kind_words(arrays["kind"]), "state": as_states(structure, arrays["state"])}
    if is_single:
        path = arrays["path"][:, np.isfinite(arrays["path"][0, :, -1])]
        arrays |= {"path_value": path[..., -1], "path_state": as_states(structure, path[..., :-1])}
    result = study.label(arrays, labels, patch_coords(structure))
    unused = {"oscillation_period": result["oscillation_period"].isnull().all(), "cycle": (arrays["cycle"] <= 1).all()}
    for variable in result.data_vars.keys() & {"path_value", "path_state", *filter(unused.get, unused)}:
        result[variable].attrs["detail"] = 1
    return with_notes(result, arrays, _ADVICE)

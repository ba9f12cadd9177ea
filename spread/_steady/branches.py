"""The bifurcation diagram: every branch of equilibria along one parameter, by pseudo-arclength continuation."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spread._model.model import Model
from spread._numerics.continuation.diagram import Branch, diagram
from spread._numerics.continuation.root_search import Found
from spread._numerics.continuation.spectra import is_stable
from spread._space.network import patch_coords
from spread._status import Status
from spread._steady.equilibria import MOST_EQUILIBRIA, equilibria_at, most_equilibria
from spread._steady.labels import as_states, eigenvalue_label, kind_label, kind_words, state_label, with_notes
from spread._steady.setup import prepare, steady_job
from spread._steady.system import ModelSystem
from spread._study.study import Label, Study
from spread._sweep.job import Arrays
from spread._sweep.options import SweepOptions

_POINTS_PER_EQUILIBRIUM = 80
_MOST_POINTS = 40_000
_ADVICE = {
    Status.NOT_CONVERGED: "The diagram is not whole: there are too many branches, or one could not be followed to "
    "its end. The points listed are true ones.",
    Status.NOT_FOUND: "No equilibrium was found among densities of zero or more.",
}


def _in_order(branches: list[Branch], rises: bool) -> list[Branch]:
    """Orient each branch from the start of the range towards its stop, and sort them by median total density."""
    backwards = [b._replace(points=b.points[::-1], kinds=b.kinds[::-1]) for b in branches]
    onward = [
        b if (b.points.parameter[-1] >= b.points.parameter[0]) == rises else t
        for b, t in zip(branches, backwards, strict=True)
    ]
    return sorted(onward, key=lambda branch: np.median(branch.points.z[:, :-1].sum(axis=1)))


def _follow_branches(most: int, most_points: int, system: ModelSystem, set_index: np.ndarray) -> Arrays:
    (sets, size), (start, stop) = system.initial.shape, system.setup.interval
    z, leading = np.full((sets, most_points, size + 1), np.nan), np.full((sets, most_points), complex(np.nan, np.nan))
    number, kinds = np.zeros((sets, most_points), np.int16), np.zeros((sets, most_points), np.int8)
    stable, status = np.zeros((sets, most_points), bool), np.full(sets, Status.INVALID)

    def roots_at(one_set: int, value: float) -> Found:
        return equilibria_at(system, np.array([one_set]), np.array([value]), most)[0]

    for one_set in set_index:
        found, is_complete = diagram(system, one_set, system.setup.limits, partial(roots_at, one_set), most_points)
        status[one_set] = Status.NOT_CONVERGED if not is_complete else Status.OK if found else Status.NOT_FOUND
        filled = 0
        for count, (points, events, _) in enumerate(_in_order(found, stop > start), start=1):
            rows = one_set, slice(filled, filled := filled + len(points))
            z[rows], leading[rows], number[rows], kinds[rows] = points.z, points.spectrum[:, 0], count, events
            stable[rows] = is_stable(points.spectrum, system.is_map) & (events == 0)
    return {"z": z, "leading": leading, "branch": number, "kinds": kinds, "stable": stable, "status": status}


def _points_and_bifurcations(arrays: Arrays) -> Arrays:
    """Drop the padding that no set used, and list the points that are bifurcations along an axis of their own."""
    longest = int((arrays["branch"] > 0).sum(axis=1).max())
    listed = {name: arrays[name][:, :longest].copy() for name in ("z", "leading", "branch", "kinds", "stable")}
    z, kinds = listed.pop("z"), listed.pop("kinds")
    rows = np.argsort(kinds == 0, axis=1, kind="stable")[:, : (kinds > 0).sum(axis=1).max()]
    picked = np.arange(len(z))[:, None], rows
    is_event = kinds[picked] > 0
    at_events = np.where(is_event[..., None], z[picked], np.nan)
    return listed | {
        "value": z[..., -1],
        "state": z[..., :-1],
        "total": z[..., :-1].sum(axis=2),
        "event": kind_words(kinds),
        "threshold": at_events[..., -1],
        "kind": kind_words(kinds[picked]),
        "on_branch": listed["branch"][picked] * is_event,
        "total_there": at_events[..., :-1].sum(axis=2),
    }


def find_branches(
    model: Model, name: str, interval: tuple[float, float], over: Any, options: SweepOptions
) -> xr.Dataset:
    study = Study("branches", model.with_parameters(**{name: interval[0]}), over, options, name=name, interval=interval)
    setup, structure = prepare(study, name, interval), study.structure
    most = most_equilibria(structure)
    most_points = min(_POINTS_PER_EQUILIBRIUM * most, _MOST_POINTS)
    solver = partial(_follow_branches, most, most_points)
    arrays = study.run(steady_job(setup, solver, batch_width=2 * MOST_EQUILIBRIA, listed=most_points))
    arrays |= _points_and_bifurcations(arrays)

    leading, leading_label = eigenvalue_label(setup, "point")
    labels = {
        "branch": Label(("point",), "", "the number of the point's branch, from 1"),
        "value": Label(("point",), "", name),
        "total": Label(("point",), "", "density, summed over stages and patches"),
        "stable": Label(("point",), "", "whether every small disturbance dies away"),
        leading: leading_label,
        "event": Label(("point",), "", "the kind of bifurcation, at a point that is one"),
        "state": state_label(structure, "point"),
        "threshold": Label(("bifurcation",), "", f"the value of {name} at the bifurcation"),
        "kind": kind_label("bifurcation"),
        "on_branch": Label(("bifurcation",), "", "the branch that it lies on"),
        "total_there": Label(("bifurcation",), "", "total density at the bifurcation"),
    }
    arrays |= {leading: arrays["leading"], "state": as_states(structure, arrays["state"])}
    numbers = {"bifurcation": np.arange(1, arrays["kind"].shape[1] + 1)}
    result = study.label(arrays, labels, numbers | patch_coords(structure))
    for variable in result.data_vars.values():
        variable.attrs |= {"detail": 1} if variable.dims[-1:] == ("point",) else {}
    counted = f"{'Up to ' * bool(study.design.columns)}{arrays['branch'].max(initial=0)} branch(es) along {name}"
    summary = f"{counted}: --plot draws them, and --out saves their points."
    return with_notes(result, arrays, _ADVICE, *[summary] * bool(arrays["branch"].size))

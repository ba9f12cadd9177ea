"""The bifurcation diagram."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spread._plot.stability import (
    KIND_MARKERS,
    bifurcation_style,
    by_panel,
    line_style,
    stability_handles,
    varied_parameter,
    write_in_centre,
)
from spread._plot.style import panels
from spread._status import Status
from spread._study.result_shape import set_dims, swept_names

_MOST_SETS = 8
_MANY_BRANCHES = 20  # with more, the unstable ones are drawn faint and their bifurcations left unmarked


def _some_sets(result: xr.Dataset) -> list[xr.Dataset]:
    shape = result["status"].shape
    rows = np.unique(np.linspace(0, result["status"].size - 1, _MOST_SETS).round().astype(int))
    return [result.isel(dict(zip(set_dims(result), np.unravel_index(row, shape), strict=True))) for row in rows]


def _draw_set(axes: Axes, one: xr.Dataset, density: np.ndarray, colour: str) -> set[str]:
    """Draw one set's branches, and return the kinds of bifurcation that were marked."""
    value, branch, stable, events = (one[name].values for name in ("value", "branch", "stable", "event"))
    is_crowded, joined = branch.max(initial=0) > _MANY_BRANCHES, (branch[1:] == branch[:-1]) & (branch[1:] > 0)
    # A bifurcation is neutral, and belongs to the stretches on both sides of it.
    is_solid = joined & (stable[1:] | stable[:-1])
    for as_stable, drawn in ((False, joined & ~is_solid), (True, is_solid)):
        rows = np.flatnonzero(np.r_[drawn, False] | np.r_[False, drawn])
        breaks = np.flatnonzero(~drawn[rows[:-1]]) + 1
        x, y = (np.insert(values[rows], breaks, np.nan) for values in (value, density))
        axes.plot(x, y, color=colour, alpha=0.25 if is_crowded and not as_stable else 1, **line_style(as_stable))
    near_stable = np.convolve(stable, np.ones(3), "same") > 0 if stable.size > 2 else stable
    shown = np.where(near_stable | ~is_crowded, events, "")
    for kind in KIND_MARKERS:
        axes.plot(value[shown == kind], density[shown == kind], **bifurcation_style(kind))
    return set(shown)


def _crop_unbounded_branches(axes: Axes, value: np.ndarray, density: np.ndarray) -> None:
    """A branch that runs off to infinity would flatten all the others."""
    flatness = np.abs(np.diff(value) / np.ptp(value)) / np.abs(np.diff(np.log(density + 1e-300)) + 1e-300)
    top = density[1:][flatness > 0.02].max(initial=0)
    if density.max() > 20 * top > 0:
        axes.set_ylim(-0.05 * top, 1.1 * top)


def draw(result: xr.Dataset) -> Figure:
    """One panel per stage, and one colour per set of a sweep."""
    (name, interval), sets = varied_parameter(result), _some_sets(result)
    densities = [by_panel(one["state"]) for one in sets]
    figure, all_axes = panels(len(densities[0]))
    listed, marked = result["branch"].values > 0, set()
    for axes, (label, everything) in zip(all_axes, by_panel(result["state"]).items(), strict=True):
        axes.set(xlabel=name, ylabel=label, xlim=np.sort(interval) + np.ptp(interval) * np.array([-0.02, 0.02]))
        if not listed.any():
            write_in_centre(axes, "no equilibrium")
            continue
        for number, (one, density) in enumerate(zip(sets, densities, strict=True)):
            marked |= _draw_set(axes, one, density[label].values, f"C{number}")
        _crop_unbounded_branches(axes, result["value"].values[listed], everything.values[listed])

    handles = stability_handles(result["stable"].values[listed])
    handles += [Line2D([], [], label=kind, **bifurcation_style(kind)) for kind in KIND_MARKERS if kind in marked]
    for number, one in enumerate(sets if set_dims(result) else ()):
        words = ", ".join(f"{swept} = {one[swept].item():.4g}" for swept in swept_names(one)[:3])
        handles.append(Line2D([], [], color=f"C{number}", label=words))
    remarks = [f"{len(sets)} of {result['status'].size:,} sets"] * (len(sets) < result["status"].size)
    remarks += sorted({Status(one["status"].item()).name for one in sets} - {"OK"})
    all_axes[0].set_title(", ".join(remarks))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 4))
    return figure

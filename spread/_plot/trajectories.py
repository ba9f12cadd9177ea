"""Figures of a run in one place or in patches: densities over time, phase planes and cobwebs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spread._plot.from_result import rebuild_model, return_map
from spread._plot.style import axis_label, panels
from spread._status import Status
from spread._study.result_shape import runs_in_steps

_MOST_LINES, _MOST_POPULATIONS, _MOST_DOTS, _MOST_ROWS = 8, 3, 120, 1000
_WIDE_RANGE = 1e4  # growth by more than this factor is drawn on a log scale
# On the right, since an axis's power of ten is written on the left.
_LEGEND_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "columnspacing": 1,
    "handlelength": 1.5,
}


def draw(result: xr.Dataset) -> Figure:
    if "replicate" in result.dims:
        result = result.isel(replicate=0)
    density = result["density"].transpose("time", "stage", ...)
    drawings = (
        _panels_for_patches(result, density) if "patch" in density.dims else _panels_for_one_place(result, density)
    )
    figure, all_axes = panels(len(drawings))
    for drawing, axes in zip(drawings, all_axes, strict=True):
        drawing(axes)
    if (status := Status(int(result["status"]))) != Status.OK:
        figure.supxlabel(f"{status.name}: {status.advice}", fontsize="small")
    return figure


def _panels_for_one_place(result: xr.Dataset, density: xr.DataArray) -> list[Callable[[Axes], None]]:
    stages, is_discrete = density.sizes["stage"], runs_in_steps(result)
    shown = density if stages <= _MOST_LINES else _total(density)
    drawings: list[Callable[[Axes], None]] = [partial(_over_time, shown, "stage", is_discrete)]
    if stages == 2:
        drawings.append(partial(_phase_plane, density, "stage", is_discrete))
    if stages == 1 and is_discrete and (np.diff(density["time"]) == 1).all():
        drawings.append(partial(_cobweb, result, density.values[:, 0]))
    return drawings


def _panels_for_patches(result: xr.Dataset, density: xr.DataArray) -> list[Callable[[Axes], None]]:
    if density.sizes["patch"] == 1:
        return _panels_for_one_place(result, density.isel(patch=0))
    shown = density if density.sizes["stage"] <= _MOST_POPULATIONS else _total(density)
    some = np.unique(np.linspace(0, density.sizes["patch"] - 1, _MOST_LINES).round().astype(int))
    drawings: list[Callable[[Axes], None]] = []
    for one in shown.transpose("stage", ...):
        one = one.rename(f"density of {one['stage'].item()}" if density.sizes["stage"] > 1 else "density")
        drawings.append(partial(_over_time, one.isel(patch=some), "patch", False))
        if len(some) == 2:
            drawings.append(partial(_phase_plane, one, "patch", False))
        else:
            drawings.append(partial(_patch_by_time, one, result.get("front")))
    return drawings


def _total(density: xr.DataArray) -> xr.DataArray:
    return density.sum("stage", skipna=False).expand_dims(stage=["total"], axis=1)


def _names(density: xr.DataArray, dim: str) -> list[str]:
    if dim == "patch" and "patch_name" not in density.coords:
        return [f"patch {number}" for number in density["patch"].values]
    return [str(name) for name in density["patch_name" if dim == "patch" else dim].values]


def _over_time(density: xr.DataArray, dim: str, is_discrete: bool, axes: Axes) -> None:
    """Both sides of a pulse are saved, so a jump is drawn upright."""
    values = density.transpose("time", dim).values
    marker = "." if is_discrete and len(values) <= _MOST_DOTS else ""
    lines = axes.plot(density["time"], values, marker=marker, linewidth=1.1)
    axes.set(xlabel=axis_label(density["time"]), ylabel=str(density.name))
    axes.locator_params(axis="x", integer=is_discrete)
    totals = values.sum(axis=1)
    totals = totals[np.isfinite(totals) & (totals > 0)]
    if len(totals) > 2 and totals[-1] > _WIDE_RANGE * totals[0] and totals[-1] > 10 * np.median(totals):
        axes.set_yscale("log", nonpositive="mask")
    else:
        axes.set_ylim(bottom=0)
    if len(lines) > 1:
        axes.legend(lines, _names(density, dim), ncols=4, **_LEGEND_ABOVE)


def _patch_by_time(density: xr.DataArray, front: xr.DataArray | None, axes: Axes) -> None:
    rows, columns = (slice(None, None, -(-density.sizes[dim] // _MOST_ROWS)) for dim in ("patch", "time"))
    shown = density.isel(patch=rows, time=columns).transpose("patch", "time")
    mesh = axes.pcolormesh(shown["time"], shown["patch"], shown.values, shading="nearest", vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=str(density.name))
    if front is not None and front.max() > front.min():
        axes.plot(front["time"], front, color="tab:red", linewidth=1, label="front")
        axes.legend(**_LEGEND_ABOVE)
    axes.set(xlabel=axis_label(density["time"]), ylabel="patch")
    if "patch_name" in shown.coords and len(shown) <= 3 * _MOST_LINES:
        axes.set_yticks(shown["patch"], _names(shown, "patch"))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _phase_plane(density: xr.DataArray, dim: str, is_discrete: bool, axes: Axes) -> None:
    path = density.transpose("time", dim).values
    path = path[np.isfinite(path).all(axis=1)]
    axes.plot(*path.T, "." if is_discrete else "-", linewidth=1, markersize=4)
    axes.plot(*path[:1].T, "o", color="black", fillstyle="none", label="start")
    axes.plot(*path[-1:].T, "o", color="black", label="end")
    across, up = _names(density, dim)
    axes.set(xlabel=across, ylabel=up)
    axes.legend(ncols=2, **_LEGEND_ABOVE)


def _cobweb(result: xr.Dataset, orbit: np.ndarray, axes: Axes) -> None:
    orbit = orbit[np.isfinite(orbit) & (orbit < 1e300)][: 2 * _MOST_DOTS]
    across = np.linspace(0, 1.1 * orbit.max(initial=0) or 1, 400)
    curve = None if (model := rebuild_model(result)) is None else return_map(model, across)
    axes.plot(across, across, color="grey", linewidth=0.8)
    corners = np.repeat(orbit, 2)
    axes.plot(corners[:-1], corners[1:], color="tab:orange", linewidth=0.6)
    axes.plot(*((orbit[:-1], orbit[1:], ".") if curve is None else (across, curve)), color="tab:blue")
    axes.set(xlabel="density at one step", ylabel="density at the next", xlim=(0, across[-1]), ylim=(0, None))

"""The figure of one run on a line: profiles by stage, a space-time map, and the front against time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread._plot.from_result import linear_speed
from spread._plot.style import axis_label, colour_limit, panels
from spread._status import Status

_MOST_STAGES = 8
_MOST_CELLS_PER_SIDE = 1200
_MOST_REPLICATES = 50


def draw(result: xr.Dataset) -> Figure:
    """Without saved densities, the time of arrival takes the place of the map."""
    one = result.isel(replicate=0, missing_dims="ignore")
    figure, (profiles, history, fronts) = panels(3)
    _profiles(profiles, one["final"])
    if "density" in one and one.sizes["time"] > 2:
        _space_and_time(figure, history, one["density"])
    else:
        history.plot(one["x"], one["arrival_time"])
        history.set(xlabel=axis_label(one["x"]), ylabel=axis_label(one["arrival_time"]), title="arrival")
    if "replicate" in result.dims:
        for axes in (profiles, history):
            axes.set_title(f"{axes.get_title()}, first replicate")
    for axes in (profiles, history):
        axes.locator_params(axis="x", nbins=5)
    _fronts(fronts, result)
    return figure


def _profiles(axes: Axes, final: xr.DataArray) -> None:
    totals = final.sum("x").values
    shown = np.sort(np.argsort(-totals)[:_MOST_STAGES])
    for stage in shown:
        axes.plot(final["x"], final[stage], label=str(final["stage"].values[stage]))
    which = f", the {len(shown)} commonest stages" if len(shown) < len(totals) else ""
    axes.set(xlabel=axis_label(final["x"]), ylabel="density", title=f"final density{which}")
    axes.set_ylim(bottom=0)
    if len(shown) > 1:
        axes.set_ylim(top=1.25 * axes.get_ylim()[1])
        axes.legend(ncols=min(len(shown), 4), loc="upper center")


def _space_and_time(figure: Figure, axes: Axes, density: xr.DataArray) -> None:
    every = {dim: slice(None, None, -(-density.sizes[dim] // _MOST_CELLS_PER_SIDE)) for dim in ("time", "x")}
    total = density.isel(every).sum("stage", skipna=False).transpose("time", "x")
    mesh = axes.pcolormesh(total["x"], total["time"], np.ma.masked_invalid(total), cmap="OrRd", rasterized=True)
    mesh.set_clim(0, colour_limit(total))
    axes.set(xlabel=axis_label(total["x"]), ylabel=axis_label(total["time"]), title="total density")
    figure.colorbar(mesh, ax=axes, extend="max" if total.max() > colour_limit(total) else "neither")


def _fronts(axes: Axes, result: xr.Dataset) -> None:
    time, front = result["time"], result["front"]
    if "replicate" in front.dims:
        axes.plot(time, front[:_MOST_REPLICATES].T, color="C0", alpha=0.25, linewidth=0.7)
        axes.plot(time, result["front_mean"], color="C0", label="mean of the replicates")
    else:
        axes.plot(time, front, label="simulated")
    start = next(iter(front.values[np.isfinite(front.values)]), None)
    if start is not None and (predicted := linear_speed(result)) is not None:
        axes.plot(time, start + predicted * time, "k--", linewidth=1, label=f"c*·t, with c* = {predicted:.5g}")
    speed, status = result["speed"], Status(result["status"].item())
    title = f"long-run speed {speed.item():.5g} ± {result['speed_error'].item():.2g} {speed.attrs.get('units', '')}"
    axes.set(xlabel=axis_label(time), ylabel=axis_label(front))
    axes.set_title(status.name if status else title if np.isfinite(speed) else "front")
    axes.legend(loc="upper left")

"""The figure of one threshold: the attractor on its way there."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread._plot.stability import (
    MOST_PANELS,
    bifurcation_style,
    by_panel,
    line_style,
    varied_parameter,
    write_in_centre,
)
from spread._plot.style import panels
from spread._status import Status

_MOST_NAMED = 8  # patches


def _by_patch(axes: Axes, value: np.ndarray, state: xr.DataArray) -> None:
    names = state.coords.get("patch_name", state["patch"]).values
    for name, density, shade in zip(names, state.values.T, np.linspace(0, 0.9, len(names)), strict=True):
        label = f"patch {name}" if len(names) <= _MOST_NAMED else None
        axes.plot(value, density, color=colormaps["viridis"](shade), label=label, **line_style(True))


def _mark(axes: Axes, result: xr.Dataset, name: str) -> None:
    at, status = result["threshold"].item(), Status(result["status"].item())
    if np.isfinite(at):
        kind = result["kind"].item() if "kind" in result else ""
        axes.axvline(at, color="0.3", linestyle=":", label=f"{kind or 'threshold'} at {name} = {at:.7g}")
    elif not axes.lines:
        write_in_centre(axes, f"no threshold: {status.name}")
    if status != Status.OK:
        axes.set_title(status.name)


def draw(result: xr.Dataset) -> Figure:
    name, interval = varied_parameter(result)
    path = result.get("path_state")
    if path is None or path.isnull().all():
        densities = {}
    elif "patch" in path.dims and path.sizes["stage"] <= MOST_PANELS:
        densities = {str(stage): path.sel(stage=stage) for stage in path["stage"].values}
    else:
        densities = by_panel(path)
    figure, all_axes = panels(max(len(densities), 1))
    for axes, (label, density) in zip(all_axes, densities.items(), strict=False):
        value = result["path_value"].values
        axes.set_ylabel(label)
        if "patch" in density.dims:
            _by_patch(axes, value, density)
        else:
            axes.plot(value, density, label="attractor", **line_style(True))
        if result["status"] == Status.OK:
            axes.plot(
                np.full(density[-1].size, value[-1]), np.ravel(density[-1]), **bifurcation_style(result["kind"].item())
            )
        axes.update_datalim([(value[0], 0)])
        axes.autoscale_view()
    if not densities:
        figure.set_figheight(1.8)
        all_axes[0].yaxis.set_visible(False)
        all_axes[0].spines["left"].set_visible(False)
    for axes in all_axes:
        _mark(axes, result, name)
        axes.set(xlabel=name, xlim=np.sort(interval) + np.ptp(interval) * np.array([-0.02, 0.02]))
    handles, labels = all_axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=min(len(handles), 3))
    return figure

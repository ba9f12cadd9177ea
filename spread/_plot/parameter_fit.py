"""Observations beside the fitted model, one panel per quantity."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread._plot.style import axis_label, panels

_MOST_PANELS, _MOST_NAMED = 6, 8


def draw(result: xr.Dataset) -> Figure:
    quantities = result["quantity"].values[:_MOST_PANELS]
    figure, all_axes = panels(len(quantities))
    for axes, quantity in zip(all_axes, quantities, strict=True):
        own = result[["observed", "fitted"]].isel(observation=result["observed_quantity"].values == quantity)
        if quantity != "front" and "y" in own.coords:
            axes.plot(own["fitted"], own["observed"], "o", markersize=3)
            axes.axline((0, 0), slope=1, color="black", linewidth=1)
            axes.set(xlabel=f"fitted {quantity}", ylabel=f"observed {quantity}")
            continue
        place = None if quantity == "front" else next((dim for dim in ("x", "patch") if dim in own.coords), None)
        _series(axes, own, *(("x", "time") if place == "x" else ("time", place)))
        axes.set(ylabel=quantity, title="Observed (points) and fitted (lines)")
    return figure


def _series(axes: Axes, own: xr.Dataset, along: str, apart: str | None) -> None:
    keys = own[apart].values if apart else np.zeros(own.sizes["observation"])
    distinct = np.unique(keys)
    for key, colour in zip(distinct, colormaps["viridis"](np.linspace(0.1, 0.85, len(distinct))), strict=True):
        part = own.isel(observation=keys == key).sortby(along)
        name = key if isinstance(key, str) else f"{key:g}"
        axes.plot(part[along], part["fitted"], color=colour, label=f"{apart} {name}")
        axes.plot(part[along], part["observed"], "o", color=colour, markersize=3.5)
    axes.set_xlabel(axis_label(own[along]))
    if apart and len(distinct) <= _MOST_NAMED:
        axes.legend()

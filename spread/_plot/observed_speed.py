"""Range edges against time, with their fitted lines."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from spread._plot.style import panels


def draw(result: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1)
    for number, name in enumerate(result["edge"].values):
        edge = result.sel(edge=name)
        edge = edge.isel(survey=(edge["observed"] + edge["time"]).notnull().values).sortby("time")
        times, line, colour = edge["time"].values, edge["fitted"].values, f"C{number}"
        speed, low, high = (float(edge[key]) for key in ("speed", "speed_low", "speed_high"))
        # The confidence band of a least-squares line, whose half-width grows as that of the slope's interval.
        along = np.linspace(times[0], times[-1])
        middle, margin = np.interp(along, times, line), (high - speed) * np.hypot(times.std(), along - times.mean())
        axes.fill_between(along, middle - margin, middle + margin, color=colour, alpha=0.15, linewidth=0)
        axes.plot(times, line, color=colour)
        label = f"{name}: {speed:.3g} ({low:.3g} to {high:.3g}) {edge['speed'].attrs['units']}"
        axes.plot(times, edge["observed"], "o", color=colour, label=label)
    axes.set(xlabel=result["time"].attrs["units"], ylabel=f"edge or radius ({result['observed'].attrs['units']})")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.legend()
    return figure

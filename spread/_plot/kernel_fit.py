"""Fitted kernels over the distances, and their tails on a log scale."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from spread._plot.style import axis_label, panels

_DATA_COLOUR = "#b8b8b8"


def draw(result: xr.Dataset) -> Figure:
    figure, (body, tail) = panels(2)
    observed = np.sort(result["observed"].values)
    count, reach = len(observed), np.quantile(observed[observed > 0], 0.97)
    edges = np.linspace(0, reach, int(np.clip(np.sqrt(count), 5, min(40, max(len(np.unique(observed)) / 2, 5)))) + 1)
    heights = np.histogram(observed, edges)[0] / (count * edges[1])
    body.stairs(heights, edges, fill=True, color=_DATA_COLOUR)
    seen, first = np.unique(observed, return_index=True)
    tail.plot(
        seen, 1 - first / count, ".", color="black", markersize=4, label="observed", zorder=3, rasterized=count > 5000
    )
    for rank, family in enumerate(result["family"].values):
        fit = result.sel(family=family)
        style, width = f"C{rank}{'--' if fit['fat_tailed'] else '-'}", 1 if rank else 2.5
        body.plot(fit["distance"], fit["density"], style, linewidth=width)
        tail.plot(
            fit["distance"], fit["survival"], style, linewidth=width, label=f"{family} (+{float(fit['delta_aic']):.1f})"
        )
    label = axis_label(result["distance"])
    body.set(xlabel=label, ylabel="probability density", xlim=(0, reach), ylim=(0, 1.35 * heights.max()))
    body.set_title("The bulk")
    tail.set(xlabel=label, ylabel="share that goes at least this far", yscale="log", ylim=(0.05 / count, 1.2))
    tail.set(xlim=(0, float(result["distance"].max())), title="The tail (dashed: fat-tailed)")
    figure.legend(loc="outside right center", title="AIC above the best")
    return figure

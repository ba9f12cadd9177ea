"""What all figures share."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from spread._study.result_shape import with_units

# Labels come from users' files, so a dollar sign must not start mathematical text.
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
    "savefig.dpi": 130,
}


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with `count` sets of axes. It belongs to no window, so it works without a screen."""
    columns = 2 if count in (4, 6) else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1 + 5 * columns, 0.4 + 3.8 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def axis_label(variable: xr.DataArray) -> str:
    return with_units(variable).replace("_", " ")


def label_log_axes(figure: Figure) -> None:
    """The usual labels of a log axis are typeset as mathematics, which `STYLE` turns off."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def colour_limit(density: xr.DataArray) -> float:
    """The top of the colour scale. A release is often far denser than anything later, and would leave the rest pale."""
    later = density.isel(time=slice(max(1, density.sizes["time"] // 10), None)).values
    return float(later[np.isfinite(later)].max(initial=0)) or 1.0

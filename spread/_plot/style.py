"""What all figures share."""

import math
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread._layout import with_units

# Labels come from users' files, so a dollar sign is a dollar sign.
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "legend.fontsize": "small",
    "savefig.dpi": 130,
}


def panels(count: int, columns: int = 2) -> tuple[Figure, list[Axes]]:
    """A figure with `count` sets of axes. It belongs to no window, so it works without a screen."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(1 + 5 * columns, 0.4 + 3.8 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def axis_label(variable: xr.DataArray) -> str:
    return with_units(variable).replace("_", " ")

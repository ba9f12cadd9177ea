"""The orbit diagram of a map, swept over one parameter."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from spread._plot.failures import add_legend, mark_values
from spread._plot.style import axis_label, panels
from spread._study.result_shape import runs_in_steps, set_dims, swept_names

_LEAST_STEPS, _MOST_STEPS = 8, 240


def suits_orbit_diagram(result: xr.Dataset) -> bool:
    """Whether this is a sweep of one parameter over a map with no space, with its steps saved."""
    if "density" not in result or len(set_dims(result)) != 1 or set_dims(result)[0] not in swept_names(result):
        return False
    density = result["density"]
    is_local = set(density.dims) == {*set_dims(result), "time", "stage"}
    return is_local and density.sizes["time"] >= _LEAST_STEPS and runs_in_steps(result)


def draw(result: xr.Dataset) -> Figure:
    """The densities that the later half of each run visits, against the swept parameter."""
    parameter, density = result[set_dims(result)[0]], result["density"]
    late = density.isel(time=slice(density.sizes["time"] // 2, None)).sum("stage", skipna=False)
    orbits = late.transpose(parameter.name, "time").values[:, -_MOST_STEPS:]
    figure, (axes,) = panels(1)
    size = float(np.clip(400 / len(parameter), 1, 6))
    across = np.repeat(parameter.values, orbits.shape[1])
    axes.plot(across, orbits.ravel(), ".", color="black", markersize=size, markeredgewidth=0, rasterized=True)
    axes.set(xlabel=axis_label(parameter), ylabel="total density" if density.sizes["stage"] > 1 else "density")
    mark_values(axes, parameter.values, orbits[:, -1], result["status"].values)
    add_legend(figure, result["status"].values)
    return figure

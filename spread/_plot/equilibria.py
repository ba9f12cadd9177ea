"""Figures of equilibria: where they are, and how stable."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spread._plot.failures import add_legend, mark_values
from spread._plot.stability import MOST_PANELS, by_panel, dot_style, line_style, stability_handles, write_in_centre
from spread._plot.style import panels
from spread._study.result_shape import set_dims, swept_names

_NEUTRAL_TOLERANCE = 1e-9
_MANY_EQUILIBRIA = 12  # with more, the unstable ones are drawn faint


def _dots(axes: Axes, x: xr.DataArray, y: xr.DataArray, stable: xr.DataArray) -> None:
    across, up, flags = (array.values.ravel() for array in xr.broadcast(x, y, stable))
    size = 6 if np.isfinite(up).sum() <= 100 else 3
    for is_stable in (False, True):
        axes.plot(across[flags == is_stable], up[flags == is_stable], linestyle="", **dot_style(is_stable, size=size))


def _profiles(axes: Axes, result: xr.Dataset) -> None:
    """A line for each equilibrium, across the patches or else the stages."""
    state, stable = result["state"], result["stable"].values
    along = "patch" if "patch" in state.dims else "stage"
    profiles = state.sum("stage") if along == "patch" else state
    axes.set(xlabel=along, ylabel="total density" if along == "patch" and state.sizes["stage"] > 1 else "density")
    if along == "patch" or state.sizes["stage"] > _MANY_EQUILIBRIA:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for number in np.argsort(stable, kind="stable"):
        is_stable = bool(stable[number])
        is_faint = len(stable) > _MANY_EQUILIBRIA and not is_stable
        style = {"color": "0.6", "alpha": 0.3} if is_faint else dot_style(is_stable, f"C{number}", size=4)
        axes.plot(profiles[along].values, profiles.values[number], **line_style(is_stable) | style)


def _stability_measure(result: xr.Dataset) -> tuple[xr.DataArray, bool]:
    """The multiplier's modulus (neutral at 1) and True, or the eigenvalue's real part (neutral at 0) and False."""
    return (abs(result["multiplier"]), True) if "multiplier" in result else (result["eigenvalue"].real, False)


def _stability(axes: Axes, result: xr.Dataset, density: str) -> None:
    leading, is_map = _stability_measure(result)
    label = "modulus of the multiplier" if is_map else f"real part of the eigenvalue ({result['eigenvalue'].units})"
    axes.axhline(float(is_map), color="0.6", linewidth=0.8)
    axes.set(xlabel=density, ylabel=label)
    _dots(axes, result["total"], leading, result["stable"])


def _one_set(result: xr.Dataset) -> tuple[Figure, list[Axes]]:
    state, stages = result["state"], result["stage"].values
    is_scalar = "patch" not in state.dims and len(stages) == 1
    figure, all_axes = panels(1 if is_scalar else 2)
    _stability(all_axes[-1], result, str(stages[0]) if is_scalar else "total density")
    if "patch" not in state.dims and len(stages) == 2:
        all_axes[0].set(xlabel=stages[0], ylabel=stages[1])
        _dots(all_axes[0], state.isel(stage=0, drop=True), state.isel(stage=1, drop=True), result["stable"])
    elif not is_scalar:
        _profiles(all_axes[0], result)
    return figure, all_axes


def _sweep(result: xr.Dataset) -> tuple[Figure, list[Axes]]:
    """For one swept parameter, one panel per stage. For several, one panel of the total per parameter."""
    names = [name for name in swept_names(result) if result[name].size > 1][:MOST_PANELS] or swept_names(result)[:1]
    densities = by_panel(result["state"]) if len(names) == 1 else {"total density": result["total"]}
    figure, all_axes = panels(len(names) * len(densities))
    for axes, (name, label) in zip(all_axes, ((n, d) for n in names for d in densities), strict=True):
        axes.set(xlabel=name, ylabel=label)
        _dots(axes, result[name], densities[label], result["stable"])
        at, codes = (array.values.ravel() for array in xr.broadcast(result[name], result["status"]))
        mark_values(axes, at, np.full(at.shape, np.nan), codes)
    return figure, all_axes


def draw(result: xr.Dataset) -> Figure:
    figure, all_axes = _sweep(result) if set_dims(result) else _one_set(result)
    stable = result["stable"].values[result["total"].notnull().values]
    if not stable.size:
        write_in_centre(all_axes[0], "no equilibrium")
        return figure
    has_lines = not set_dims(result) and ("patch" in result.dims or result.sizes["stage"] > 2)
    leading, is_map = _stability_measure(result)
    unstable_label = "unstable or neutral" if (abs(leading - is_map) < _NEUTRAL_TOLERANCE).any() else "unstable"
    failed = result["status"].values if set_dims(result) else np.zeros(0)
    add_legend(figure, failed, stability_handles(stable, has_lines, dots=True, unstable_label=unstable_label))
    return figure

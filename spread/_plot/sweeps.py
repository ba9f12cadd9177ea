"""Figures of a sweep: one main result per set, against the parameters that were swept."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spread._plot.failures import add_legend, mark_on_map, mark_values
from spread._plot.style import axis_label, panels
from spread._status import Status
from spread._study.result_shape import set_dims, swept_names

_MOST_PANELS = 12
_MOST_MAPS = 6
_MOST_DOTS = 5000
_MOST_CELLS_PER_SIDE = 1000
_LEAST_FOR_CONTOURS = 3  # values per side
_MOST_MARKED_VALUES = 60


def draw(result: xr.Dataset) -> Figure:
    """A line for one parameter, a heat map for two, a few of those for three; else one panel per parameter."""
    value = _main_variable(result)
    value = value.squeeze() if value.size > 1 else value.squeeze(value.dims[1:])
    status = result["status"].isel({dim: 0 for dim in set_dims(result) if dim not in value.dims})
    if "set" not in value.dims:
        order = {dim: np.argsort(value[dim].values)[: int(np.isfinite(value[dim]).sum()) or None] for dim in value.dims}
        value, status = value.isel(order), status.isel(order)
    if "set" in value.dims or value.ndim > 3 or (value.ndim == 3 and min(value.shape) > _MOST_MAPS):
        figure = _against_each_parameter(value, status)
    elif value.ndim == 1:
        figure = _line(value, status)
    else:
        figure = _heat_maps(value, status)
    add_legend(figure, result["status"].values)
    return figure


def _main_variable(result: xr.Dataset) -> xr.DataArray:
    if "threshold" in result.data_vars:
        return result["threshold"]
    if "speed" in result.data_vars:
        moves = bool((np.abs(result["speed"]) > 0).any())
        if moves or not {"growth_rate", "final"} & set(result.data_vars):
            return result["speed"]
    if "growth_rate" in result.data_vars:
        return result["growth_rate"]
    final = result["final"]
    total = final.sum([dim for dim in final.dims if dim not in set_dims(result)], skipna=False)
    for axis in {"x", "y"} & set(final.dims):  # densities add up to a number of individuals
        total = total * (abs(float(final[axis][1] - final[axis][0])) if final.sizes[axis] > 1 else 1.0)
    return total.drop_attrs(deep=False).rename("final_total")


def _choose_scale(values: np.ndarray) -> str:
    """Logarithmic if the values are spread more evenly that way, over more than a factor of ten."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] <= 10 * distinct[0]:
        return "linear"
    return "log" if _unevenness(np.log(distinct)) < _unevenness(distinct) else "linear"


def _unevenness(ordered: np.ndarray) -> float:
    return float(np.abs(ordered - np.linspace(ordered[0], ordered[-1], len(ordered))).max() / np.ptp(ordered))


def _label_axes(axes: Axes, parameter: xr.DataArray, label: str) -> None:
    axes.set(xlabel=str(parameter.name), ylabel=label, xscale=_choose_scale(parameter.values))


def _usable(value: xr.DataArray, status: xr.DataArray) -> xr.DataArray:
    """The finite values of the sets that succeeded, and NaN elsewhere. NO_GROWTH counts as success."""
    return value.where(status.isin([Status.OK, Status.NO_GROWTH]) & np.isfinite(value))


def _line(value: xr.DataArray, status: xr.DataArray) -> Figure:
    figure, (axes,) = panels(1)
    parameter = value[value.dims[0]]
    _label_axes(axes, parameter, axis_label(value))
    axes.plot(parameter, _usable(value, status), marker="o" if value.size <= _MOST_MARKED_VALUES else "", markersize=4)
    mark_values(axes, parameter.values, value.values, status.values)
    return figure


def _against_each_parameter(value: xr.DataArray, status: xr.DataArray) -> Figure:
    names = [name for name in swept_names(value.to_dataset()) if value[name].ndim]
    names = ([name for name in names if value[name].max() > value[name].min()] or names)[:_MOST_PANELS]
    figure, all_axes = panels(len(names))
    shown = np.random.default_rng(0).choice(value.size, min(value.size, _MOST_DOTS), replace=False)
    at = {
        dim: xr.DataArray(i, dims="dot")
        for dim, i in zip(value.dims, np.unravel_index(shown, value.shape), strict=True)
    }
    dots, codes = value.isel(at), status.isel(at)
    size, alpha = (20, 1.0) if dots.size <= _MOST_MARKED_VALUES else (6, 0.4)
    for axes, name in zip(all_axes, names, strict=True):
        _label_axes(axes, dots[name], axis_label(value))
        axes.scatter(dots[name], _usable(dots, codes), s=size, alpha=alpha, linewidths=0)
        mark_values(axes, dots[name].values, dots.values, codes.values)
    if dots.size < value.size:
        all_axes[0].set_title(f"a random {dots.size:,} of {value.size:,} sets")
    return figure


def _heat_maps(value: xr.DataArray, status: xr.DataArray) -> Figure:
    every = {dim: slice(None, None, -(-size // _MOST_CELLS_PER_SIDE)) for dim, size in value.sizes.items()}
    value, status = value.isel(every), status.isel(every)
    usable = _usable(value, status)
    norm = Normalize(*((float(usable.min()), float(usable.max())) if usable.notnull().any() else (0, 1)))
    by = min(reversed(value.dims), key=lambda dim: value.sizes[dim]) if value.ndim == 3 else None
    slices = [{}] if by is None else [{by: index} for index in range(value.sizes[by])]
    figure, all_axes = panels(len(slices))
    for axes, where in zip(all_axes, slices, strict=True):
        mesh = _heat_map(axes, usable.isel(where), status.isel(where), norm)
        if by is not None:
            axes.set_title(f"{by} = {value[by].isel(where).item():g}")
    figure.colorbar(mesh, ax=all_axes, label=axis_label(value))
    return figure


def _heat_map(axes: Axes, value: xr.DataArray, status: xr.DataArray, norm: Normalize) -> QuadMesh:
    x, y = (value[dim] for dim in value.dims)
    _label_axes(axes, x, str(y.name))
    axes.set_yscale(_choose_scale(y.values))
    for axis, parameter in ((axes.xaxis, x), (axes.yaxis, y)):
        if parameter.size < _LEAST_FOR_CONTOURS:
            axis.set_ticks(parameter.values[np.isfinite(parameter.values)])
    cells, edges = np.ma.masked_invalid(value.values.T), (_edges(x.values), _edges(y.values))
    mesh = axes.pcolormesh(*edges, cells, norm=norm, rasterized=True)
    if min(cells.shape) >= _LEAST_FOR_CONTOURS and cells.count() and cells.max() > cells.min():
        levels = [
            at for at in MaxNLocator(8).tick_values(norm.vmin or 0, norm.vmax or 0) if cells.min() < at < cells.max()
        ]
        if levels:
            colours = ["white" if norm(level) < 0.6 else "black" for level in levels]
            axes.clabel(axes.contour(x, y, cells, levels, colors=colours, linewidths=0.8), fmt="%g", fontsize="small")
    mark_on_map(axes, (x.values, y.values), edges, status.values.T)
    return mesh


def _edges(centres: np.ndarray) -> np.ndarray:
    is_log = _choose_scale(centres) == "log"
    at = np.log(centres) if is_log else np.nan_to_num(centres, posinf=0, neginf=0)
    padded = np.pad(at, 1, mode="reflect", reflect_type="odd") if len(at) > 1 else at + np.array([-1, 0, 1])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if is_log else edges

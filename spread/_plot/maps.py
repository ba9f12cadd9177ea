"""The figure and the animation of one run in the plane. North is up."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from spread._errors import ModelError
from spread._model.sections.raster import Raster
from spread._plot.style import axis_label, colour_limit, panels

_MOST_FRAMES, _FRAMES_PER_SECOND, _MOST_REPLICATES_DRAWN = 120, 8, 50
_NO_DATA_COLOUR = "#b0b0b0"


def draw(result: xr.Dataset) -> Figure:
    """The habitat if it is a map, the arrival time, the final density and the occupied area."""
    one, habitats = _first_replicate(result), _habitats(result)
    maps = [(habitat, "YlGn", str(habitat.name)) for habitat in habitats[:1]]
    which = ", first replicate" * ("replicate" in result.dims)
    if "arrival_time" in one:
        maps.append((one["arrival_time"], "viridis", f"arrival (white: not reached){which}"))
    maps.append((_total(one["final"]), "OrRd", f"final density{which}"))
    has_area = "area" in result and "time" in result["area"].dims
    figure, all_axes = panels(len(maps) + has_area)
    for axes, (values, colours, title) in zip(all_axes, maps, strict=False):
        _show(axes, values, colours, habitats)
        axes.set_title(title)
    if has_area:
        areas = result["area"].transpose("time", ...).values.reshape(result.sizes["time"], -1)
        all_axes[-1].plot(result["time"], areas[:, :_MOST_REPLICATES_DRAWN], color="C0", alpha=areas.shape[1] ** -0.3)
        all_axes[-1].set(xlabel=axis_label(result["time"]), ylabel=axis_label(result["area"]), title="occupied area")
    return figure


def animate(result: xr.Dataset, path: Path) -> None:
    """The total density at each saved time, on one scale, as a GIF."""
    saved = _first_replicate(result).get("density")
    if saved is None or "time" not in saved.dims or (saved := saved.dropna("time", how="all")).sizes["time"] < 2:
        raise ModelError("an animation needs the density at several times; give save_every")
    frames = np.unique(np.linspace(0, saved.sizes["time"] - 1, _MOST_FRAMES).round().astype(int))
    totals = _total(saved.isel(time=frames))
    figure, (axes,) = panels(1)
    image = _show(axes, totals.isel(time=0), "OrRd", _habitats(result))
    image.set_clim(0, colour_limit(totals))
    writer = PillowWriter(fps=_FRAMES_PER_SECOND)
    with writer.saving(figure, path, dpi=90):
        for frame in totals.transpose("time", ...):
            image.set_data(_cells(frame))
            axes.set_title(
                f"{result.attrs.get('title', '')}\n{axis_label(saved['time'])}: {frame['time'].item():g}".strip()
            )
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the map would shift as the title changes


def _first_replicate(result: xr.Dataset) -> xr.Dataset:
    return result.isel(replicate=0, missing_dims="ignore")


def _total(density: xr.DataArray) -> xr.DataArray:
    return density.sum("stage", skipna=False, keep_attrs=True).rename("density")


def _habitats(result: xr.Dataset) -> list[xr.DataArray]:
    """The model's maps, unless the result has been cut to part of them."""
    coords = {"y": result["y"], "x": result["x"]}
    shape = (result.sizes["y"], result.sizes["x"])
    ascending = all(result.indexes[name].is_monotonic_increasing for name in coords)
    parameters = json.loads(result.attrs.get("scenario", "{}")).get("parameters", {}) if ascending else {}
    maps = [(name, Raster.read(given).values) for name, given in parameters.items() if isinstance(given, dict)]
    return [xr.DataArray(cells, coords, name=name) for name, cells in maps if cells.shape == shape]


def _cells(values: xr.DataArray) -> np.ndarray:
    return values.sortby(["y", "x"]).transpose("y", "x").values


def _show(axes: Axes, values: xr.DataArray, colours: str, habitats: list[xr.DataArray]) -> AxesImage:
    x, y = values["x"], values["y"]
    half = float(np.ptp(x.values)) / max(x.size - 1, 1) / 2
    extent = (float(x.min()) - half, float(x.max()) + half, float(y.min()) - half, float(y.max()) + half)
    placed: dict[str, Any] = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
    image = axes.imshow(_cells(values), cmap=colormaps[colours].with_extremes(bad="white"), **placed)
    if habitats:
        gaps = np.isnan([_cells(habitat) for habitat in habitats]).any(axis=0)
        axes.imshow(np.where(gaps, 1.0, np.nan), cmap=ListedColormap([_NO_DATA_COLOUR]), **placed)
    axes.set(xlabel=axis_label(x), ylabel=axis_label(y))
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.figure.colorbar(image, ax=axes, label=axis_label(values), shrink=0.85)
    return image

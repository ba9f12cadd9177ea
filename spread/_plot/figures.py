"""`plot`: the figure that suits a result."""

import importlib
from os import PathLike

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from spread._errors import ModelError
from spread._io.destinations import FIGURE_SUFFIXES, check_destination, replacing
from spread._layout import set_dims
from spread._plot.style import STYLE

# The module whose `draw(result)` makes the figure, for verbs whose figure depends on nothing else.
_BY_VERB = {
    "equilibria": "equilibria",
    "branches": "branches",
    "fit_kernels": "kernel_fit",
    "fit_parameters": "parameter_fit",
    "observed_speed": "observed_speed",
    "uncertainty": "uncertainty",
}


def _module_for(result: xr.Dataset) -> str:
    verb = getattr(result, "attrs", {}).get("verb")
    if verb in _BY_VERB:
        return _BY_VERB[verb]
    if verb not in ("speed", "simulate", "threshold"):
        raise ModelError("plot takes the whole result of a verb, such as spread.speed(model)")
    if set_dims(result):
        from spread._plot.trajectories import suits_orbit_diagram

        return "orbits" if verb == "simulate" and suits_orbit_diagram(result) else "sweeps"
    if verb != "simulate":
        return verb
    return "maps" if "y" in result.dims else "fronts" if "x" in result.dims else "trajectories"


def plot(result: xr.Dataset, path: str | PathLike[str] | None = None) -> Figure:
    """Draw a result, and save the figure if a path is given. A .gif of a run in the plane is an animation."""
    destination = None if path is None else check_destination(path, FIGURE_SUFFIXES)
    animated = destination is not None and destination.suffix.lower() == ".gif"
    module = _module_for(result)
    if animated and module != "maps":
        raise ModelError(f"{destination}: only a single run in the plane makes an animation; use .png")
    with matplotlib.rc_context(STYLE):
        drawing = importlib.import_module(f"spread._plot.{'trajectories' if module == 'orbits' else module}")
        figure = drawing.orbit_diagram(result) if module == "orbits" else drawing.draw(result)
        if result.attrs.get("title"):
            figure.suptitle(result.attrs["title"])
        if destination is not None:
            with replacing(destination) as draft:
                if animated:
                    drawing.animate(result, draft)
                else:
                    figure.savefig(draft)
    return figure

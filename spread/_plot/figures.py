"""`plot`: the figure that suits a result."""

import importlib
import textwrap
from os import PathLike
from types import ModuleType

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from spread._errors import ModelError
from spread._files import replacing
from spread._io.destinations import FIGURE_SUFFIXES, check_destination
from spread._plot.orbits import suits_orbit_diagram
from spread._plot.style import STYLE, label_log_axes
from spread._study.result_shape import set_dims

# The module whose `draw(result)` makes the figure of a verb, unless the result's shape asks for another.
_BY_VERB = {
    "speed": "speed",
    "simulate": "trajectories",
    "threshold": "threshold",
    "equilibria": "equilibria",
    "branches": "branches",
    "fit_kernels": "kernel_fit",
    "fit_parameters": "parameter_fit",
    "observed_speed": "observed_speed",
    "uncertainty": "uncertainty",
}
_LETTERS_PER_INCH = 11
_NEEDS_WHOLE_RESULT = "plot takes the whole result of a verb, such as spread.speed(model)"


def _module_for(result: xr.Dataset) -> str:
    if not isinstance(result, xr.Dataset) or (verb := result.attrs.get("verb")) not in _BY_VERB:
        raise ModelError(_NEEDS_WHOLE_RESULT)
    if verb in ("speed", "simulate", "threshold") and set_dims(result):
        return "orbits" if suits_orbit_diagram(result) else "sweeps"
    if verb == "simulate" and "x" in result.dims:
        return "maps" if "y" in result.dims else "fronts"
    return _BY_VERB[verb]


def _drawn(drawing: ModuleType, result: xr.Dataset) -> Figure:
    is_one_stage = "stage" in result.coords and "stage" not in result.dims
    if is_one_stage and result.attrs["verb"] == "simulate":
        by_stage = {name: result[name].expand_dims("stage") for name in ("final", "density") if name in result}
        result = result.drop_vars("stage").assign(by_stage)
    try:
        figure = drawing.draw(result)
    except KeyError as error:
        raise ModelError(f"{_NEEDS_WHOLE_RESULT}; for part of one, use xarray's own, as result.speed.plot()") from error
    if title := result.attrs.get("title"):
        figure.suptitle(textwrap.fill(title, int(_LETTERS_PER_INCH * figure.get_figwidth())))
    label_log_axes(figure)
    return figure


def plot(result: xr.Dataset, path: str | PathLike[str] | None = None) -> Figure:
    """Draw the figure that suits a result, and save it if a path is given.

    The verb and the shape of the result choose the figure: for example, fronts for a run on a line, maps for a run in
    the plane, and curves or a heat map for a sweep. To draw one set of a sweep, select it first with `result.sel`.

    Parameters
    ----------
    result : xarray.Dataset
        The result of a verb, with all its variables. For one variable, use xarray's own `result.speed.plot()`.
    path : str or path, optional
        The file to write, in the format that its suffix names, such as .png, .pdf or .svg. A .gif file is an
        animation, and needs a single run in the plane.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which you can alter and then write with its `savefig`.

    Raises
    ------
    ModelError
        If `result` is not the result of a verb, the format does not suit it, or the file cannot be written.

    Examples
    --------
    >>> import spread
    >>> import pathlib, tempfile
    >>> result = spread.speed(spread.load("triatomine"), over={"diapause": [0.2, 0.4, 0.6]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     figure = spread.plot(result, pathlib.Path(folder, "speeds.png"))
    >>> figure.axes[-1].get_xlabel()
    'diapause'
    """
    destination = None if path is None else check_destination(path, FIGURE_SUFFIXES)
    animated = destination is not None and destination.suffix.lower() == ".gif"
    module = _module_for(result)
    if animated and module != "maps":
        raise ModelError(f"{destination}: only a single run in the plane makes an animation; use .png")
    drawing = importlib.import_module(f"spread._plot.{module}")
    with matplotlib.rc_context(STYLE):
        figure = _drawn(drawing, result)
        if destination is not None:
            with replacing(destination) as draft:
                if animated:
                    drawing.animate(result, draft)
                else:
                    figure.savefig(draft)
    return figure

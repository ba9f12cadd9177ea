"""What the figures of equilibria share: stable is solid or filled, and unstable is dashed or open."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

MOST_PANELS = 4
KIND_MARKERS = {"fold": "o", "branch point": "s", "flip": "D", "oscillation": "^", "boundary": "X"}


def line_style(stable: bool) -> dict[str, Any]:
    return {"linestyle": "-", "linewidth": 1.8} if stable else {"linestyle": "--", "linewidth": 1.0}


def dot_style(stable: bool, colour: str = "C0", size: int = 6) -> dict[str, Any]:
    return {"marker": "o", "markersize": size, "color": colour, "markerfacecolor": colour if stable else "white"}


def bifurcation_style(kind: str) -> dict[str, Any]:
    return {"marker": KIND_MARKERS.get(kind, "o"), "markersize": 5, "color": "black", "linestyle": "", "zorder": 4}


def stability_handles(
    stable: np.ndarray, lines: bool = True, dots: bool = False, unstable_label: str = "unstable"
) -> list[Line2D]:
    def style(is_stable: bool) -> dict[str, Any]:
        return (
            {"color": "0.3"}
            | (line_style(is_stable) if lines else {"linestyle": ""})
            | (dot_style(is_stable, "0.3") if dots else {})
        )

    return [
        Line2D([], [], label="stable" if is_stable else unstable_label, **style(is_stable))
        for is_stable in (True, False)
        if is_stable in stable
    ]


def varied_parameter(result: xr.Dataset) -> tuple[str, list[float]]:
    """The parameter that a result follows, and its range."""
    arguments = json.loads(result.attrs["arguments"])
    return arguments["name"], arguments["interval"]


def by_panel(state: xr.DataArray) -> dict[str, xr.DataArray]:
    """Each stage's density under its axis label, or if there are many their total."""
    where = ", all patches" if "patch" in state.dims else ""
    summed = state.sum("patch", skipna=False) if where else state
    if state.sizes["stage"] > MOST_PANELS:
        return {f"total density{where}": summed.sum("stage", skipna=False)}
    return {f"{stage}{where}": summed.sel(stage=stage) for stage in state["stage"].values}


def write_in_centre(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", color="0.4")

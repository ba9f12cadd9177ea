"""The figure of one `speed`: c(s) with its minimum, the stage structures, and the elasticities."""

import textwrap
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread._linear.constant.speed_curve import speed_curve
from spread._plot.from_result import rebuild_model
from spread._plot.style import axis_label, panels
from spread._status import Status

_MOST_BARS = 14
_STRUCTURES = {"stable_structure": "stable", "front_structure": "leading edge"}


def draw(result: xr.Dataset) -> Figure:
    """A panel for each of these that the result has numbers for."""
    drawings: list[Callable[[Axes], None]] = []
    if (curve := speed_curve(rebuild_model(result), result)) is not None:
        drawings.append(partial(_curve, result, curve))
    if structures := [result[name] for name in _STRUCTURES if _has_numbers(result, name)]:
        drawings += [partial(_structures, structures)] * (result.sizes["stage"] > 1)
    by_entry = [("matrix_elasticity", _by_entry)] * (result.sizes.get("to", 0) > 1)
    for name, drawing in (("elasticity", _by_parameter), *by_entry):
        if _has_numbers(result, name):
            drawings.append(partial(drawing, result[name], "speed"))
        elif _has_numbers(result, f"growth_{name}"):
            drawings.append(partial(drawing, result[f"growth_{name}"], "growth rate"))
    if curve is None:
        drawings.insert(0, partial(_summary_text, result))
    figure, all_axes = panels(len(drawings))
    for axes, draw_on in zip(all_axes, drawings, strict=True):
        draw_on(axes)
    return figure


def _has_numbers(result: xr.Dataset, name: str) -> bool:
    return name in result and not result[name].attrs.get("detail") and bool((np.abs(result[name]) > 0).any())


def _with_units(variable: xr.DataArray) -> str:
    return f"{variable.item():.5g} {variable.attrs.get('units', '')}".strip()


def _summary_text(result: xr.Dataset, axes: Axes) -> None:
    """In place of a curve, the answer in words."""
    shown = {name: v for name, v in result.data_vars.items() if not v.ndim and not v.attrs.get("detail")}
    names = [name for name, v in shown.items() if v.dtype.kind == "f" and not np.isnan(v)]
    lines = [f"{str(name).replace('_', ' ')}: {_with_units(result[name])}" for name in names]
    if status := Status(result["status"].item()):
        lines += ["", status.name, textwrap.fill(result.attrs.get("notes") or status.advice, 56)]
    axes.text(0.5, 0.5, "\n".join(lines), ha="center", va="center", linespacing=1.6, transform=axes.transAxes)
    axes.set_axis_off()


def _curve(result: xr.Dataset, curve: xr.DataArray, axes: Axes) -> None:
    least, at = result["speed"].item(), result["decay_rate"].item()
    rise = curve[0].item() - least
    axes.plot(curve["decay_rate"], curve.where(np.isfinite(curve)))
    axes.plot([0, at, at], [least, least, least - rise], ":", color="grey", linewidth=1)
    axes.plot(at, least, "o", color="C3")
    axes.set(xlabel=axis_label(curve["decay_rate"]), ylabel=axis_label(curve))
    axes.set(xlim=(0, None), ylim=(least - 0.25 * rise, least + rise))
    axes.locator_params("x", nbins=6)
    axes.set_title(f"c(s): least {_with_units(result['speed'])}, at s = {at:.4g}")


def _structures(structures: list[xr.DataArray], axes: Axes) -> None:
    stages = structures[0]["stage"].values
    at, width = np.arange(len(stages)), 0.8 / len(structures)
    for number, shares in enumerate(structures):
        label = _STRUCTURES[str(shares.name)]
        if len(stages) > _MOST_BARS:
            axes.plot(at, shares, label=label)
        else:
            axes.bar(at + (number + 0.5) * width - 0.4, shares, width, label=label)
    _stage_ticks(axes.set_xticks, stages, slanted=True)
    axes.set(ylabel="share of individuals", title="stage structure", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.legend(loc="upper right", ncols=2)


def _stage_ticks(set_ticks: Callable[..., object], stages: np.ndarray, slanted: bool = False) -> None:
    every = -(-len(stages) // _MOST_BARS)
    labels = [str(stage) for stage in stages[::every]]
    crowded = slanted and len(labels) * max(map(len, labels)) > 42
    set_ticks(np.arange(len(stages))[::every], labels, **({"rotation": 35, "ha": "right"} if crowded else {}))


def _by_parameter(elasticity: xr.DataArray, of: str, axes: Axes) -> None:
    largest = elasticity[np.argsort(np.abs(elasticity.fillna(0).values), kind="stable")[-_MOST_BARS:]]
    derived = largest["derived"].values
    for chosen, label, colour in ((~derived, "given", "C0"), (derived, "derived from others", "#9ecae1")):
        if chosen.any():
            axes.barh(np.flatnonzero(chosen), largest[chosen], color=colour, label=label)
    axes.set_yticks(np.arange(largest.size), largest["parameter"].values, fontsize="small")
    axes.axvline(0, color="black", linewidth=0.8)
    some = f": the {largest.size} largest of {elasticity.size}" * (largest.size < elasticity.size)
    axes.set(xlabel=f"elasticity of the {of}", title=f"by parameter{some}")
    if derived.any():
        axes.legend()


def _by_entry(elasticity: xr.DataArray, of: str, axes: Axes) -> None:
    values, stages = elasticity.values, elasticity["to"].values
    reach = np.nanmax(np.abs(values))
    image = axes.imshow(values, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    if len(stages) <= 7:
        for to, source in np.argwhere(np.abs(values) > 1e-6 * reach):
            colour = "white" if abs(values[to, source]) > 0.6 * reach else "black"
            axes.text(source, to, f"{values[to, source]:.2g}", ha="center", va="center", color=colour, size="small")
    _stage_ticks(axes.set_xticks, stages, slanted=True)
    _stage_ticks(axes.set_yticks, stages)
    axes.set(xlabel="from", ylabel="to", title="by matrix entry")
    bar = axes.figure.colorbar(image, ax=axes, label=f"elasticity of the {of}")
    bar.ax.set_ylim(min(np.nanmin(values), 0), max(np.nanmax(values), 0))

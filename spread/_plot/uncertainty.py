"""The distribution of an uncertain answer, and the sources of its variance."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spread._plot.style import axis_label, panels


def draw(result: xr.Dataset) -> Figure:
    has_indices = "total_effect" in result and bool(np.isfinite(result["total_effect"]).all())
    figure, axes = panels(1 + has_indices)
    _distribution(axes[0], result)
    if has_indices:
        _indices(axes[1], result)
    return figure


def _distribution(axes: Axes, result: xr.Dataset) -> None:
    key = result.attrs["quantity"]
    values = result[key].values[np.isin(result["status"].values, result.attrs["answered"])]
    finite = values[np.isfinite(values)]
    low, median, high = result[f"{key}_quantile"].sel(probability=[0.025, 0.5, 0.975]).values
    off_scale = {"failed": int(result["failed"]), "infinite": int(np.isinf(values).sum())}
    if finite.size:
        # A few huge values would squeeze all the others into one bar.
        first, last = np.quantile(finite, [0.025, 0.975])
        shown = finite[(finite >= first - 2 * (last - first)) & (finite <= last + 2 * (last - first))]
        off_scale["off the scale"] = len(finite) - len(shown)
        is_constant = np.ptp(shown) <= 1e-5 * np.abs(shown).max()
        span = (shown[0] - 0.5, shown[0] + 0.5) if is_constant else None
        axes.hist(shown, bins=int(np.clip(np.sqrt(len(shown)), 5, 60)), range=span, color="#8fb8d8")
        for value, style in ((low, ":"), (median, "-"), (high, ":")):
            if np.isfinite(value):
                axes.axvline(value, color="black", linestyle=style)
    remarks = [f"{count:,} {words}" for words, count in off_scale.items() if count]
    if "no_invasion" in result and result["no_invasion"] > 0:
        remarks.insert(0, f"no invasion in {100 * float(result['no_invasion']):.3g}%")
    title = f"Median {median:.4g}; 95% between {low:.4g} and {high:.4g}"
    axes.set(xlabel=axis_label(result[key]), ylabel=f"sets, of {result.sizes['set']:,}")
    axes.set_title("\n".join(filter(None, [title, ", ".join(remarks)])))


def _indices(axes: Axes, result: xr.Dataset) -> None:
    ranked = result[["first_order", "total_effect", "index_error"]].sortby("total_effect")
    rows = np.arange(ranked.sizes["source"])
    for name, words, shift in (("first_order", "alone", 0.19), ("total_effect", "with interactions", -0.19)):
        axes.barh(rows + shift, ranked[name], 0.36, xerr=ranked["index_error"], label=words)
    axes.set_yticks(rows, ranked["source"].values)
    axes.set(xlabel="share of the variance", title="Sobol indices")
    axes.legend(loc="lower right")

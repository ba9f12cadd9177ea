"""Marking the sets of a sweep whose status is not OK."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spread._status import Status

_MOST_MARKED_CELLS = 900  # beyond this the markers would hide one another, and cells are filled instead
_MARKS = {
    Status.NO_GROWTH: ("o", "#999999"),
    Status.ACCELERATING: ("^", "#e377c2"),
    Status.ALLEE: ("D", "#ff7f0e"),
    Status.HIT_BOUNDARY: (">", "#8c564b"),
    Status.BLOW_UP: ("*", "#7a0019"),
    Status.NOT_CONVERGED: ("s", "#f4a582"),
    Status.NOT_FOUND: ("v", "#555555"),
    Status.INVALID: ("X", "#d62728"),
}


def _marker_style(status: Status) -> dict[str, Any]:
    marker, colour = _MARKS[status]
    return {"marker": marker, "color": colour, "linestyle": "", "markersize": 5, "label": status.name}


def _failures_among(codes: np.ndarray) -> list[Status]:
    return [status for status in _MARKS if (codes == status).any()]


def mark_values(axes: Axes, x: np.ndarray, y: np.ndarray, codes: np.ndarray) -> None:
    """Mark each failed set at its value. One without a value goes on the bottom edge, or if infinite on the top."""
    for status in _failures_among(codes):
        failed = (codes == status) & np.isfinite(x)
        valued, without = failed & np.isfinite(y), failed & ~np.isfinite(y)
        if valued.any():
            axes.plot(x[valued], y[valued], **_marker_style(status))
        if without.any():
            edge = (y[without] == np.inf).astype(float)
            axes.plot(
                x[without], edge, transform=axes.get_xaxis_transform(), clip_on=False, zorder=3, **_marker_style(status)
            )


def mark_on_map(
    axes: Axes, centres: tuple[np.ndarray, np.ndarray], edges: tuple[np.ndarray, np.ndarray], codes: np.ndarray
) -> None:
    """Mark the failed cells of a heat map. `codes` holds their statuses, (y, x)."""
    if codes.size <= _MOST_MARKED_CELLS:
        for status in _failures_among(codes):
            rows, columns = np.nonzero(codes == status)
            axes.plot(centres[0][columns], centres[1][rows], **_marker_style(status))
    elif codes.any():
        colours = ListedColormap([to_rgba(_MARKS[status][1]) if status else (0, 0, 0, 0) for status in Status])
        axes.pcolormesh(*edges, codes, cmap=colours, vmin=-0.5, vmax=len(Status) - 0.5, rasterized=True, zorder=2.5)


def add_legend(figure: Figure, codes: np.ndarray, others: Sequence[Line2D] = ()) -> None:
    handles = list(others)
    for status in _failures_among(codes):
        handles.append(Line2D([], [], **_marker_style(status)))
        handles[-1].set_label(f"{status.name} ({np.count_nonzero(codes == status):,})")
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 3))

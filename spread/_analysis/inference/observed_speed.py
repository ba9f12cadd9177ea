"""The verb `observed_speed`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from spread._analysis.inference import columns
from spread._analysis.inference.results import attributes, require_level, status_variable, variable
from spread._errors import ModelError
from spread._status import Status

_SQUARE_METRES_A_HECTARE = 1e4
_DAYS_A_YEAR = 365.25
_DESCRIPTIONS = {
    "speed": "slope of the edge against time, by least squares",
    "speed_error": "its standard error, if each survey errs independently",
    "speed_low": "lower end of its confidence interval",
    "speed_high": "upper end of its confidence interval",
    "stepwise_speed": "mean advance a unit of time, from the first survey to the last",
    "stepwise_low": "lower end of its confidence interval, if each advance varies independently",
    "stepwise_high": "upper end of its confidence interval",
}


def observed_speed(
    observations: Any,
    *,
    time: str | None = None,
    column: str | Iterable[str] | None = None,
    area: bool | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """The speed of each range edge in a table of surveys, with a confidence interval.

    `time` is the column of years, other times or dates. Every other column of numbers is an edge, unless `column`
    names some. An `area`, which a header can also announce, stands for the radius of a circle of that area.
    """
    require_level(level)
    table = columns.as_table(observations, "observations")
    clock = columns.time_column(table, time)
    times, time_unit = _times(table, clock)
    heads = [columns.named(table, name) for name in ([column] if isinstance(column, str) else column or ())]
    heads = list(dict.fromkeys(heads)) or [head for head in columns.measured(table) if head != clock]
    if not heads or clock in heads:
        raise ModelError(f"observations: beside the time ({clock}), give a column of range edges or areas")
    areas = [head for head in heads if (columns.is_area(head) if area is None else area)]
    positions = np.array([_radii(table, head) if head in areas else columns.numbers_in(table, head) for head in heads])
    unit = _unit(heads, areas)
    notes = [f"{head} is an area, so its speed is that of the radius of a circle as large." for head in areas]
    if not column and (unused := [head for head in table if head not in (clock, *heads)]):
        notes.append(f"Not taken for edges: {', '.join(unused)}.")
    found = []
    for head, position in zip(heads, positions, strict=True):
        known = ~np.isnan(position + times)
        if len(np.unique(times[known])) < 3:
            raise ModelError(f"column {head!r}: a speed with an interval needs surveys at 3 times or more")
        found.append(_slope(times[known], position[known], level) | _stepwise(times[known], position[known], level))
        notes += [f"{head}: {note}" for note in _cautions(times[known], position[known], int((~known).sum()))]
    notes.append(
        f"Intervals are {100 * level:.4g}%. That of speed holds if each survey errs on its own; "
        "the stepwise one, if good and bad years add up."
    )
    speeds = {
        name: variable("edge", [each[name] for each in found], words, f"{unit}/{time_unit}")
        for name, words in _DESCRIPTIONS.items()
    }
    lines = [each["intercept"] + each["speed"] * times for each in found]
    variables = speeds | {
        "observed": variable(("edge", "survey"), positions, "position of the edge", unit, detail=True),
        "fitted": variable(("edge", "survey"), lines, "the least-squares line", unit, detail=True),
        "status": status_variable(Status.OK),
    }
    coords = {"edge": heads, "time": ("survey", times, {"units": time_unit})}
    arguments = {"time": clock, "column": heads, "area": area, "level": level}
    return xr.Dataset(variables, coords, attributes("observed_speed", "Observed speed of spread", notes, arguments))


def _times(table: pd.DataFrame, head: str) -> tuple[np.ndarray, str]:
    """Dates become years of equal length, counted from the start of the first."""
    dates = columns.dates_in(table, head)
    if dates is None:
        times = columns.numbers_in(table, head)
        if ((times > 18000101) & (times < 22000101)).all():
            raise ModelError(f"column {head!r}: these look like dates; write them as 2019-03-01")
        return times, columns.time_unit(head) or "time"
    if dates.isna().all():
        raise ModelError(f"column {head!r}: it is empty")
    first = dates.min().year
    days = (dates - pd.Timestamp(first, 1, 1)) / pd.Timedelta(days=1)
    return first + days.to_numpy(float) / _DAYS_A_YEAR, "year"


def _in_hectares(head: str) -> bool:
    return bool(columns.mentioning([head], ("ha", "hectares")))


def _radii(table: pd.DataFrame, head: str) -> np.ndarray:
    areas = columns.numbers_in(table, head)
    for row in np.flatnonzero(areas < 0)[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: the area is {areas[row]:g}; it cannot be negative")
    return np.sqrt(areas * (_SQUARE_METRES_A_HECTARE if _in_hectares(head) else 1) / np.pi)


def _unit(heads: list[str], areas: list[str]) -> str:
    units = {"m" if head in areas and _in_hectares(head) else columns.length_unit(head) for head in heads}
    if len(units - {None}) > 1:
        raise ModelError(f"the columns {', '.join(heads)} are in different units; choose among them (--column)")
    return (units.pop() if len(units) == 1 else None) or "distance"


def _slope(times: np.ndarray, positions: np.ndarray, level: float) -> dict[str, float]:
    offsets = times - times.mean()
    speed = offsets @ positions / (offsets @ offsets)
    misses = positions - positions.mean() - speed * offsets
    error = np.sqrt(misses @ misses / (len(times) - 2) / (offsets @ offsets))
    margin = stats.t.ppf((1 + level) / 2, len(times) - 2) * error
    line = {"speed": speed, "intercept": positions.mean() - speed * times.mean()}
    return line | {"speed_error": error, "speed_low": speed - margin, "speed_high": speed + margin}


def _stepwise(times: np.ndarray, positions: np.ndarray, level: float) -> dict[str, float]:
    """The drift of a random walk: an advance over the time Δt has a variance in proportion to Δt."""
    means = pd.Series(positions).groupby(times).mean()
    gaps, advances = np.diff(means.index), np.diff(means)
    speed = advances.sum() / gaps.sum()
    variance = np.sum((advances - speed * gaps) ** 2 / gaps) / (len(gaps) - 1)
    margin = stats.t.ppf((1 + level) / 2, len(gaps) - 1) * np.sqrt(variance / gaps.sum())
    return {"stepwise_speed": speed, "stepwise_low": speed - margin, "stepwise_high": speed + margin}


def _cautions(times: np.ndarray, positions: np.ndarray, missing: int) -> Iterable[str]:
    distinct = len(np.unique(times))
    if missing:
        yield f"{missing:,} record(s) lacked a time or a value, and were left out."
    if distinct < len(times):
        yield "some times occur more than once. All records were pooled; give each edge or site its own column."
    if distinct >= 5:
        basis = np.linalg.qr(np.vander((times - times.mean()) / times.std(), 3, increasing=True))[0]
        parts = basis.T @ positions
        scatter = np.linalg.norm(positions - basis @ parts) / np.sqrt(len(times) - 3)
        if abs(parts[2]) > max(stats.t.ppf(0.975, len(times) - 3) * scatter, 1e-9 * np.linalg.norm(positions)):
            yield "the advance is not straight (p < 0.05). The speed has changed, or the stepwise interval is the one."

"""The speed of observed range edges: a least-squares slope, and the drift of a random walk."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from spread._errors import ModelError, notices
from spread._io.tables import columns, units
from spread._status import Status
from spread._study.provenance import attributes, status_variable, variable

_LATITUDE, _LONGITUDE = ("lat", "latitude"), ("lon", "long", "lng", "longitude")
_MOST_GROUPS_NAMED = 6
_DAYS_PER_YEAR = 365.25
_DESCRIPTIONS = {
    "speed": "slope of the edge against time, by least squares",
    "speed_error": "its standard error, if each survey errs independently",
    "speed_low": "lower end of its confidence interval",
    "speed_high": "upper end of its confidence interval",
    "stepwise_speed": "mean advance a unit of time, from the first survey to the last",
    "stepwise_low": "lower end of its confidence interval, if each advance varies independently",
    "stepwise_high": "upper end of its confidence interval",
}


def fit_edges(
    observations: Any, time: str | None, column: str | Iterable[str] | None, area: bool | None, level: float
) -> xr.Dataset:
    table = columns.as_table(observations, "observations")
    time_head = columns.time_column(table, time)
    heads = [columns.named(table, name) for name in ([column] if isinstance(column, str) else column or ())]
    heads = list(dict.fromkeys(heads)) or _likely_edges(table, time_head)
    if not heads or time_head in heads:
        raise ModelError(f"observations: beside the time ({time_head}), give a column of range edges or areas")
    headers = {head: columns.with_its_unit(table, head) for head in heads}
    areas = [head for head in heads if (units.is_area(headers[head]) if area is None else area)]
    positions = np.array(
        [_radii(table, head, headers[head]) if head in areas else columns.numbers_in(table, head) for head in heads]
    )
    times, time_unit = _times(table, time_head, positions)
    unit = _unit(headers, areas)
    notes = [f"{head} is an area, so its speed is that of the radius of a circle as large." for head in areas]
    unused = [head for head in table if head not in (time_head, *heads)]
    warnings = [
        f"{head} is in degrees, and so is its speed. A degree is 111.2 km of latitude, or 111.2·cos(latitude) km of "
        "longitude."
        for head in columns.mentioning(heads, _LATITUDE + _LONGITUDE)
        if not units.length_unit(headers[head])
    ]
    if unused and not column:
        (warnings if set(unused) & set(columns.measured(table)) else notes).append(
            f"Not taken for edges: {', '.join(unused)}."
        )
    found = []
    for head, position in zip(heads, positions, strict=True):
        known = ~np.isnan(position + times)
        if len(np.unique(times[known])) < 3:
            raise ModelError(f"column {head!r}: a speed with an interval needs surveys at 3 times or more")
        series = times[known], position[known]
        found.append(_regression(*series, level) | _stepwise(*series, level))
        if not known.all():
            warnings.append(f"{head}: {(~known).sum():,} record(s) lacked a time or a value, and were left out.")
        warnings += [f"{head}: {note}" for note in _pooling_notes(table.loc[known, unused], *series)]
        if _is_curved(*series):
            notes.append(
                f"{head}: the advance is not straight (p < 0.05). "
                "The speed has changed, or the stepwise interval is the one."
            )
    for warning in warnings:
        notices.warning(warning)
    notes += warnings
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
    arguments = {"time": time_head, "column": heads, "area": area, "level": level}
    return xr.Dataset(variables, coords, attributes("observed_speed", "Observed speed of spread", notes, arguments))


def _likely_edges(table: pd.DataFrame, time_head: str) -> list[str]:
    numeric = [head for head in columns.measured(table) if head != time_head and not columns.is_calendar(head)]
    heads = [head for head in numeric if not columns.identifies_records(table, head)] or numeric
    for pair in ((_LATITUDE, _LONGITUDE), (("x", "easting"), ("y", "northing"))):
        first, second = (columns.mentioning(heads, words) for words in pair)
        if first and second and table[time_head].dropna().duplicated().any():
            raise ModelError(
                f"observations: with {first[0]} and {second[0]}, and several rows at one time, these are records of "
                "occurrence and not range edges. For each time, give the distance of the furthest record from the "
                "first; or, if a column is an edge, name it with column (--column)"
            )
    return heads


def _times(table: pd.DataFrame, head: str, positions: np.ndarray) -> tuple[np.ndarray, str]:
    """The times of the surveys, and their unit. Dates become years of equal length."""
    dates = columns.dates_in(table, head)
    if dates is None:
        return columns.times_in(table, head, positions), units.time_unit(columns.with_its_unit(table, head)) or "time"
    if dates.isna().all():
        raise ModelError(f"column {head!r}: it is empty")
    first = dates.min().year
    days = (dates - pd.Timestamp(first, 1, 1)) / pd.Timedelta(days=1)
    return first + days.to_numpy(float) / _DAYS_PER_YEAR, "year"


def _radii(table: pd.DataFrame, head: str, header: str) -> np.ndarray:
    areas = columns.numbers_in(table, head)
    for row in np.flatnonzero(areas < 0)[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: the area is {areas[row]:g}; it cannot be negative")
    return np.sqrt(areas * (units.square_metres(header) or 1) / np.pi)


def _unit(headers: dict[str, str], areas: list[str]) -> str:
    found = {
        "m" if head in areas and units.square_metres(header) else units.length_unit(header)
        for head, header in headers.items()
    }
    if len(found - {None}) > 1:
        raise ModelError(f"the columns {', '.join(headers)} are in different units; choose among them (--column)")
    return (found.pop() if len(found) == 1 else None) or "distance"


def _regression(times: np.ndarray, positions: np.ndarray, level: float) -> dict[str, float]:
    line = stats.linregress(times, positions)
    # SciPy derives the error from the correlation, which is undefined for an edge that never moves.
    error = line.stderr if np.ptp(positions) else 0.0
    margin = stats.t.ppf((1 + level) / 2, len(times) - 2) * error
    interval = {"speed_low": line.slope - margin, "speed_high": line.slope + margin}
    return {"speed": line.slope, "intercept": line.intercept, "speed_error": error} | interval


def _stepwise(times: np.ndarray, positions: np.ndarray, level: float) -> dict[str, float]:
    """The drift of a random walk, in which the advance over a time Δt has a variance proportional to Δt."""
    means = pd.Series(positions).groupby(times).mean()
    gaps, advances = np.diff(means.index), np.diff(means)
    speed = advances.sum() / gaps.sum()
    variance = np.sum((advances - speed * gaps) ** 2 / gaps) / (len(gaps) - 1)
    margin = stats.t.ppf((1 + level) / 2, len(gaps) - 1) * np.sqrt(variance / gaps.sum())
    return {"stepwise_speed": speed, "stepwise_low": speed - margin, "stepwise_high": speed + margin}


def _pooling_notes(labels: pd.DataFrame, times: np.ndarray, positions: np.ndarray) -> Iterable[str]:
    """Say that records were pooled, with the speed of each group if one of `labels` sorts them into groups."""
    repeats = len(np.unique(times)) < len(times)
    for head in labels:
        names = labels[head].map(lambda name: f"{name:g}" if isinstance(name, float) else str(name))
        if columns.is_calendar(head) or not 1 < names.nunique() <= len(times) / 2:
            continue
        groups = names.groupby(names, sort=False, observed=True).indices
        if all(len(np.unique(times[rows])) >= (2 if repeats else 3) for rows in groups.values()):
            speeds = [
                f"{name} {stats.linregress(times[rows], positions[rows]).slope:.3g}"
                for name, rows in list(groups.items())[:_MOST_GROUPS_NAMED]
            ]
            more = ", ..." if len(groups) > _MOST_GROUPS_NAMED else ""
            yield (
                f"the {len(groups)} groups of {head} were pooled. Their own speeds are {', '.join(speeds)}{more}. "
                "For an interval for each, give each its own column."
            )
            return
    if repeats:
        yield "some times occur more than once. All records were pooled; give each edge or site its own column."


def _is_curved(times: np.ndarray, positions: np.ndarray) -> bool:
    """Whether a quadratic term is significant at 5%."""
    if len(np.unique(times)) < 5:
        return False
    basis = np.linalg.qr(np.vander((times - times.mean()) / times.std(), 3, increasing=True))[0]
    parts = basis.T @ positions
    scatter = np.linalg.norm(positions - basis @ parts) / np.sqrt(len(times) - 3)
    return bool(abs(parts[2]) > max(stats.t.ppf(0.975, len(times) - 3) * scatter, 1e-9 * np.linalg.norm(positions)))

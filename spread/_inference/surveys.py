"""Observed densities and fronts, as one list of values with the time and place of each."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spread._errors import ModelError, notices
from spread._io.tables import columns, units
from spread._model.names import matching
from spread._model.structure import Structure

_DAYS_PER_UNIT = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_PLACES = ("patch", "y", "x")
_CALENDAR_YEARS = (1500, 2500)


class Surveys(NamedTuple):
    """Each array is (observation,)."""

    values: np.ndarray
    quantities: np.ndarray  # a stage, "total" or "front"
    times: np.ndarray  # since the model's start
    places: dict[str, np.ndarray]  # by patch, y or x
    notes: list[str]


def read_surveys(structure: Structure, given: Any, time: str | None, start: Any) -> Surveys:
    table = columns.as_table(given, "observations")
    meanings = {head: _meaning(structure, head) for head in table}
    free = [head for head, meaning in meanings.items() if meaning is None]
    time_head = columns.time_column(table if time else table[free], time)
    meanings = {head: meaning for head, meaning in meanings.items() if meaning and head != time_head}
    observed = {head: meaning for head, meaning in meanings.items() if meaning not in _PLACES}
    if not observed:
        raise ModelError(
            f"observations: no column is headed front, total or a stage ({', '.join(structure.stages[:8])}); "
            f"there are {', '.join(table.columns)}"
        )
    for head, meaning in meanings.items():
        if meaning in ("front", "x", "y") and meaning not in structure.stages:
            columns.require_same_unit(columns.with_its_unit(table, head), structure.scenario.units.distance)
        if meaning in _PLACES and (same := [other for other in meanings if meanings[other] == meaning])[1:]:
            raise ModelError(f"observations: the columns {same[0]!r} and {same[1]!r} both give {meaning}; remove one")
    times = _elapsed(structure, table, time_head, start)
    values = np.array([columns.numbers_in(table, head) for head in observed])
    series, rows = np.nonzero(~np.isnan(values + times))
    places = {
        meaning: (table[head].to_numpy() if meaning == "patch" else columns.numbers_in(table, head))[rows]
        for head, meaning in meanings.items()
        if meaning in _PLACES
    }
    unused = [head for head in free if head != time_head]
    notes = [f"Columns not used: {', '.join(unused)}."] if unused else []
    if missing := values.size - len(rows):
        notes.append(f"{missing:,} empty cell(s) were passed over.")
    for note in notes:
        notices.warning(note)
    return Surveys(values[series, rows], np.array(list(observed.values()))[series], times[rows], places, notes)


def _meaning(structure: Structure, head: str) -> str | None:
    if found := matching(head, (*structure.stages, "total", "front", *_PLACES)):
        return found
    words = units.words_of(head)
    if len(words) == 2 and words[0] in ("front", "x", "y") and units.length_unit(words[1]):
        return words[0]
    return None


def _elapsed(structure: Structure, table: pd.DataFrame, head: str, start: Any) -> np.ndarray:
    unit, dates = units.time_unit(structure.scenario.units.time or ""), columns.dates_in(table, head)
    in_steps = structure.traits.time == "discrete"
    if dates is not None:
        began = pd.to_datetime(str(start), format="ISO8601", errors="coerce")
        if unit not in _DAYS_PER_UNIT or pd.isna(began):
            raise ModelError(
                f"column {head!r} holds dates, so give the date of the model's start as start (--start 2019-03-01), "
                f"and in the scenario a unit of time: one of {', '.join(_DAYS_PER_UNIT)}"
            )
        times = ((dates - began) / pd.Timedelta(days=_DAYS_PER_UNIT[unit])).to_numpy(float)
        times = np.round(times) if in_steps else times
    else:
        times, own = columns.times_in(table, head), units.time_unit(columns.with_its_unit(table, head))
        if own in _DAYS_PER_UNIT and unit in _DAYS_PER_UNIT and own != unit:
            raise ModelError(f"the column {head!r} is in {own}s, and the model's time is in {unit}s; convert one")
        if start is None and pd.Series(times).dropna().between(*_CALENDAR_YEARS).all():
            raise ModelError(
                f"column {head!r}: these look like years; give that of the model's start as start (--start)"
            )
        try:
            times = times - float(start or 0)
        except (TypeError, ValueError):
            raise ModelError(f"start: expected a number, as in the column {head!r}; not {start!r}") from None
    for row in np.flatnonzero((times < 0) | (in_steps & (times % 1 > 0)))[:1]:
        fault = "before the model's start" if times[row] < 0 else "between two steps of the life cycle"
        raise ModelError(f"column {head!r}, record {row + 1}: {table[head].iloc[row]} is {fault}")
    return times

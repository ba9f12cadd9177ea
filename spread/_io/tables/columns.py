"""Finding what a table of field data holds, from its headers."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spread._errors import ModelError, not_a_number, notices, unknown
from spread._io.tables.units import length_unit, require_plain_unit, square_metres, time_unit, with_unit, words_of
from spread._model.names import matching
from spread._sweep.design import LABEL_HEADS

_SERIAL_DATES = (10_000, 80_000)  # 1927 to 2119, as a spreadsheet counts days
_UNHEADED = re.compile(r"column \d+|Unnamed: \d+|\.\.\.\d+")  # as spread, pandas and readr name such a column
_CALENDAR = {"year", "yr", "month", "week", "day", "doy", "julian", "date", "season", "hour"}
_GROUPS = {"site", "plot", "transect", "line", "block", "replicate", "rep", "group", "trap", "tag", "row"}
_GROUPS |= {"record", "index", "fid", "objectid", "survey", "station", "sample"}
_COUNTABLE = {"plant", "individual", "seed"}  # identifiers if the values run 1, 2, 3; otherwise measurements


def as_table(given: Any, what: str) -> pd.DataFrame:
    if isinstance(given, pd.Series):
        given = given.to_frame()
    if not isinstance(given, pd.DataFrame | Mapping):
        raise ModelError(f"{what}: expected a DataFrame or a dict of columns; spread.read_table reads a file")
    try:
        table = pd.DataFrame(given).rename(columns=str)
    except ValueError as error:
        raise ModelError(f"{what}: not a table ({error})") from None
    if table.columns.has_duplicates:
        raise ModelError(f"{what}: two columns are headed {table.columns[table.columns.duplicated()][0]!r}")
    table = table.reset_index(drop=table.index.name in (None, *table.columns))
    table.attrs = dict(getattr(given, "attrs", {}))
    return table


def named(table: pd.DataFrame, name: str) -> str:
    """The header that `name` means. A column with no header goes by its number."""
    heads = list(table.columns)
    found = matching(name, heads) or matching(f"column {name}", heads)
    if found is None:
        raise ModelError(unknown("column", name, heads))
    return found


def with_its_unit(table: pd.DataFrame, head: str) -> str:
    """A header, joined by the unit that `read_table` found apart from it or that a column of units gives."""
    apart = table.attrs.get("units")
    header = with_unit(head, apart.get(head) if isinstance(apart, Mapping) else None)
    heads = list(table.columns)
    following = [other for other in heads[heads.index(head) + 1 :][:1] if _UNHEADED.fullmatch(other)]
    titled = [other for other in mentioning(heads, ("unit", "units")) if other != head]
    if len(titled) > 1:  # each belongs to the column before it
        titled = [other for other in titled if heads.index(other) == heads.index(head) + 1]
    for other in following + titled:
        cells = [str(cell) for cell in table[other][table[head].notna()].dropna().unique()[:50]]
        units = {square_metres(cell) or length_unit(cell): cell for cell in cells if len(cell.split()) <= 2}
        if (word := units.pop(None, None)) and len(cells) == 1 and table[other].dtype.kind == "O":
            notices.warning(f"column {head!r}: {word!r} stands beside each value, and was not taken for a unit")
        if len(units) > 1:
            raise ModelError(f"column {head!r}: its values are in {' and '.join(units.values())}; convert them to one")
        header = with_unit(header, next(iter(units.values()), None))
    require_plain_unit(header)
    return header


def mentioning(heads: Iterable[str], words: Iterable[str]) -> list[str]:
    wanted = set(words)
    return [head for head in heads if wanted.intersection(words_of(head))]


def measured(table: pd.DataFrame) -> list[str]:
    """The columns of numbers, without those that only label the rows."""
    return [
        head
        for head, cells in table.items()
        if cells.dtype.kind in "iuf" and cells.notna().any() and not mentioning([head], LABEL_HEADS)
    ]


def is_calendar(head: str) -> bool:
    words = set(words_of(head)) - {"of"}
    return bool(words) and words <= _CALENDAR


def identifies_records(table: pd.DataFrame, head: str) -> bool:
    """Whether a column of numbers only says which record it is, or where or when it was made."""
    if _UNHEADED.fullmatch(head):  # row names, if the other columns have headers
        is_first = head == table.columns[0] and not any(map(_UNHEADED.fullmatch, table.columns[1:]))
        return is_first and len(table.columns) > 1 and table[head].is_unique and not (table[head] % 1).any()
    words = set(words_of(head)) - {"no", "nr", "number", "code"}
    is_serial = len(table) > 2 and np.array_equal(table[head], np.arange(1, len(table) + 1))
    is_group = bool(words) and words <= _GROUPS and not (table[head].dropna() % 1).any()
    return is_calendar(head) or is_group or (is_serial and (words <= _COUNTABLE or head == "X"))


def numbers_in(table: pd.DataFrame, head: str) -> np.ndarray:
    """A column as floats, with NaN where a value is missing."""
    cells = table[head]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = (~np.isfinite(values) | (cells.dtype.kind in "bmM")) & cells.notna().to_numpy()
    for row in np.flatnonzero(wrong)[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: {not_a_number(cells.iloc[row])}")
    return values


def require_same_unit(header: str, declared: str) -> None:
    """Nothing is converted, so a header in other units than the scenario's would give a wrong speed."""
    own, expected = length_unit(header), length_unit(declared)
    if own and expected and own != expected:
        raise ModelError(f"the column {header!r} is in {own}, and the model's distances are in {declared}; convert one")


def time_column(table: pd.DataFrame, given: str | None) -> str:
    if given is not None:
        return named(table, given)
    dated = [head for head, cells in table.items() if cells.dtype.kind == "M"]
    likely = [head for head in table if time_unit(head) or mentioning([head], ("time", "date", "t"))]
    unheaded = [head for head in table.columns[:1] if head == "column 1"]
    found = dated or likely or unheaded
    if len(found) != 1:
        raise ModelError(f"which column is the time ({', '.join(found or table.columns)})? Give time (--time)")
    return found[0]


def times_in(table: pd.DataFrame, head: str, positions: np.ndarray | None = None) -> np.ndarray:
    """A column of times that are numbers. `positions` (edge, record) show which of them came first."""
    times = numbers_in(table, head)
    known = pd.unique(times[~np.isnan(times)])
    if not known.size or (known % 1).any():
        return times
    is_month = (known > 180000) & (known < 220000) & (known % 100 >= 1) & (known % 100 <= 12)
    if ((known > 18000101) & (known < 22000101)).all() or is_month.all():
        raise ModelError(f"column {head!r}: these look like dates; write them as 2019-03-01")
    unit = time_unit(with_its_unit(table, head))
    may_be_years = unit == "year" or (unit is None and positions is not None)
    if may_be_years and not mentioning([head], ("elapsed", "since", "after")):
        is_mixed = unit == "year" and ((known < 100) | (known > 1800)).all() and known.min() < 100 < known.max()
        if is_mixed or _passes_a_century(times, known, positions):
            raise ModelError(
                f"column {head!r}: {known.max():g} and {known.min():02g} look like two-digit years, or years with "
                "and without a century; write all in four digits, or head the column 'years elapsed' if they are that"
            )
    return times


def _passes_a_century(times: np.ndarray, known: np.ndarray, positions: np.ndarray | None) -> bool:
    """Whether times such as 98, 99, 02 look like two-digit years that span the year 2000."""
    ordered = np.sort(known)
    gaps = np.diff(ordered)
    if not gaps.size or ordered[0] < 0 or ordered[-1] > 99 or gaps.max() <= 100 - ordered[-1] + ordered[0]:
        return False
    if gaps.max() < 30:
        return False
    is_high = times > ordered[np.argmax(gaps)]
    in_order = times[~np.isnan(times)]
    if is_high[~np.isnan(times)][0] and not (np.diff(in_order) <= 0).all():
        return True
    if positions is None:
        return False
    means = pd.DataFrame(np.abs(positions.T)).groupby(is_high).mean()
    return bool((means.loc[True] < means.loc[False]).any())


def dates_in(table: pd.DataFrame, head: str) -> pd.Series | None:
    """The column as dates, unless it holds numbers. Text must have the year first, which leaves no doubt."""
    cells = table[head]
    if cells.dtype.kind in "iuf" and mentioning([head], ["date"]) and cells.dropna().between(*_SERIAL_DATES).all():
        return pd.to_datetime(cells, unit="D", origin="1899-12-30")
    if cells.dtype.kind != "M" and pd.to_numeric(cells, errors="coerce").notna().any():
        return None
    dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    for row in np.flatnonzero(dates.isna() & cells.notna())[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: {cells.iloc[row]!r:.40} is not a number or a date")
    return dates

"""Finding what a table of field data holds, from its headers."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spread._errors import ModelError, unknown
from spread._model.names import loosely, matching
from spread._sweep.design import LABEL_HEADS

_LENGTHS = {
    "mm": "mm|millimet(?:re|er)s?",
    "cm": "cm|centimet(?:re|er)s?",
    "m": "m|met(?:re|er)s?",
    "km": "km|kilomet(?:re|er)s?",
    "ft": "ft|feet",
    "mi": "mi|miles?",
}
_TIMES = ("year", "month", "week", "day", "hour", "step", "generation")
_SERIAL_DATES = (10_000, 80_000)  # 1927 to 2119, as a spreadsheet counts days
_AREA = re.compile(r"(?<=[mit])\^?[2²]|\bsq(?:uare)?\b")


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
    return table.reset_index(drop=table.index.name in (None, *table.columns))


def named(table: pd.DataFrame, name: str) -> str:
    """The header that `name` means. A column with no header goes by its number."""
    heads = list(table.columns)
    found = matching(name, heads) or matching(f"column {name}", heads)
    if found is None:
        raise ModelError(unknown("column", name, heads))
    return found


def words_of(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", loosely(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)))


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


def numbers_in(table: pd.DataFrame, head: str) -> np.ndarray:
    """A column as floats, with NaN where a value is missing."""
    cells = table[head]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = (~np.isfinite(values) | (cells.dtype.kind in "bmM")) & cells.notna().to_numpy()
    for row in np.flatnonzero(wrong)[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: {str(cells.iloc[row])!r:.40} is not a number")
    return values


def length_unit(header: str) -> str | None:
    """The unit of length that a header names, as in `north_km` or `area (km2)`."""
    words = words_of(_AREA.sub(" ", header))
    found = [unit for unit, spelt in _LENGTHS.items() if any(re.fullmatch(spelt, word) for word in words)]
    return found[0] if len(found) == 1 else None


def is_area(header: str) -> bool:
    return bool(mentioning([header], ("area", "ha", "hectares")) or _AREA.search(loosely(header)))


def time_unit(header: str) -> str | None:
    words = [word.removesuffix("s").replace("yr", "year") for word in words_of(header)]
    return next((unit for unit in _TIMES if unit in words), None)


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

"""What the text in a cell stands for: a number, a date, a missing value or a word."""

import re
from collections.abc import Callable
from enum import IntEnum

import numpy as np
import pandas as pd

from spread._errors import ModelError, notices, unknown
from spread._io.tables.units import SPATIAL_UNIT

# Says where a cell is, given its position among those being read.
Place = Callable[[int], str]


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}\u00a0\u202f\u2009'’]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?(?:\s?%)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_OTHER_MARK = {".": ",", ",": "."}
_MISSING = {"na", "n/a", "nan", "#n/a", "null", "<na>", "-", "–", "—", ".", "?"}
_CLOCK = r"(?:[ T]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M|Z|[-+]\d\d:?\d\d)?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_CLOCK}")
_DATE = re.compile(
    rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}|\d{{4}}-(?:0\d|1[012])|\d\d?([-/.])\d\d?\2(?:\d{{4}}|\d\d){_CLOCK}"
    rf"|(?:\d\d?[- ])?{_MONTH}(?: \d\d?,?)?[- ]\d{{4}}{_CLOCK}",
    re.IGNORECASE,
)
DATE_ORDERS = ("day-first", "month-first")
TOTAL = re.compile(r"(?:grand |col(?:umn)?s? |rows? )?(?:totals?|sums?|mean|average|summe|somme|gesamt):?", re.I)
MEASURE = re.compile(rf"(-?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)\s?({SPATIAL_UNIT})\.?", re.IGNORECASE)  # such as 12 km
UNIT_IN_TITLE = re.compile(rf"(?:\bin |[(\[])({SPATIAL_UNIT})\b(?![/'-])[)\]]?", re.IGNORECASE)
UNIT = re.compile(rf"[(\[].*[)\]]|{SPATIAL_UNIT}|k?g|[%°-]|yrs?|(?:year|month|week|day|hour|unit)s?|.*/.*", re.I)


class CellKind(IntEnum):
    EMPTY = 0
    WORD = 1
    MISSING = 2
    DATE = 3
    NUMBER = 4


def with_narrow_numbers(text: str) -> str:
    """An East Asian keyboard types １．５ for 1.5. Python reads the digits, but not the point or the sign."""
    return text if text.isascii() else re.sub(r"(?<=\d)．(?=\d)", ".", re.sub(r"－(?=\d)", "-", text))


def kind_of(cell: str) -> CellKind:
    if not cell:
        return CellKind.EMPTY
    if _NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell):
        return CellKind.NUMBER
    if cell.lower() in _MISSING:
        return CellKind.MISSING
    return CellKind.DATE if _DATE.fullmatch(cell) else CellKind.WORD


def kinds_of(cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells.ravel())
    return np.fromiter(map(kind_of, distinct), np.int8, len(distinct))[codes].reshape(cells.shape)


def as_numbers(cells: np.ndarray, place: Place, decimal: str | None = None, separator: str = "") -> np.ndarray:
    """The values of a flat array of cells of the kind NUMBER, which must agree on their decimal mark."""
    if decimal not in (None, ".", ","):
        raise ModelError(f'decimal: expected "." or ",", not {decimal!r}')
    joined = "".join(cells)
    if decimal != "," and not re.search(r"[^-+.eE0-9]", joined) and (decimal or separator != ";"):
        try:
            return _finite(cells.astype(float), cells, place)
        except ValueError:
            pass  # something like 1.234.567, which the slower path below reads or reports
    fits = {mark: np.array([bool(form.fullmatch(cell)) for cell in cells], bool) for mark, form in _NUMBER.items()}
    decimal = decimal or _decimal_mark(cells, fits, place, separator)
    for at in np.flatnonzero(~fits[decimal])[:1]:
        raise ModelError(f"{place(at)}: {cells[at]!r} is not a number with the decimal mark {decimal!r}")
    plain = str.maketrans({decimal: ".", "−": "-"} | dict.fromkeys(_OTHER_MARK[decimal] + "\u00a0\u202f\u2009'’"))
    return _finite(np.array([_value(cell.translate(plain)) for cell in cells]), cells, place)


def _value(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def announce_percentages(cells: np.ndarray, values: np.ndarray, name: str) -> None:
    if "%" in "".join(cells):
        at = next(at for at, cell in enumerate(cells) if cell.endswith("%"))
        notices.warning(f"{name}: percentages were read as proportions, so {cells[at]} is {values[at]:g}")


def _finite(values: np.ndarray, cells: np.ndarray, place: Place) -> np.ndarray:
    for at in np.flatnonzero(np.isinf(values))[:1]:
        raise ModelError(f"{place(at)}: {cells[at]!r:.40} is too large a number")
    return values


def _decimal_mark(cells: np.ndarray, fits: dict[str, np.ndarray], place: Place, separator: str) -> str:
    """A mark is taken to separate thousands only if some cell, such as 1,234.5, proves that the file does that."""
    proofs = {mark: np.flatnonzero(fits[mark] & ~fits[other]) for mark, other in _OTHER_MARK.items()}
    if proofs["."].size and proofs[","].size:
        point, comma = proofs["."][0], proofs[","][0]
        raise ModelError(
            f"{place(comma)}: {cells[comma]!r} has a decimal comma, and {cells[point]!r} has a point; use one of them"
        )
    mark = "," if proofs[","].size else "."
    if any(_OTHER_MARK[mark] in cells[at] for at in proofs[mark]):
        return mark
    # Semicolons go with decimal commas, so beside them even a point needs proof.
    doubtful = ".," if separator == ";" and not proofs[mark].size else _OTHER_MARK[mark]
    for at, cell in enumerate(cells):
        if any(sign in cell for sign in doubtful):
            whole, fraction = re.sub("[.,]", "", cell), cell.replace(",", ".")
            raise ModelError(
                f'{place(at)}: {cell!r} could be {fraction} or {whole}; give decimal = "," or "." (--decimal)'
            )
    return mark


def as_dates(cells: np.ndarray, place: Place, dates: str | None = None) -> np.ndarray:
    """The values of a flat array of cells of the kind DATE. `dates` is one of `DATE_ORDERS`."""
    if dates not in (None, *DATE_ORDERS):
        raise ModelError(f"dates: {unknown('order', dates, DATE_ORDERS)}")
    months = [cell for cell in set(cells) if re.fullmatch(r"\d{4}-\d\d", cell)]
    if len(months) > 1 and all(int(cell[5:]) == (int(cell[:4]) + 1) % 100 for cell in months):
        raise ModelError(f"{place(0)}: {min(months)!r} could be a season or a month; write a year, or a full date")
    matches = {at: match for at, cell in enumerate(cells) if (match := _YEAR_LAST.fullmatch(cell))}
    if dates is None and any(int(match[1]) > 12 or match[2] == "." for match in matches.values()):
        dates = "day-first"
    elif dates is None and any(int(match[3]) > 12 for match in matches.values()):
        dates = "month-first"
    year_first = cells.copy()
    for at, match in matches.items():
        if len(match[4]) == 2:
            raise ModelError(f"{place(at)}: {cells[at]!r} has no century; write the year in four digits")
        if dates is None and int(match[1]) != int(match[3]):
            raise ModelError(
                f"{place(at)}: in {cells[at]!r} the day or the month could come first; "
                'give dates = "day-first" or "month-first" (--dates)'
            )
        day, month = match.group(1, 3) if dates == "day-first" else match.group(3, 1)
        year_first[at] = f"{match[4]}-{month:0>2}-{day:0>2}{cells[at][match.end(4) :]}"
    values = pd.to_datetime(year_first, format="mixed", errors="coerce", utc=True).tz_localize(None)
    for at, cell in enumerate(year_first):
        month_given = re.match(r"\d{4}\D(\d+)", cell)  # pandas would take a thirteenth month for a day
        if pd.isna(values[at]) or (month_given and int(month_given[1]) > 12):
            raise ModelError(f"{place(at)}: {cells[at]!r} is not a date" + (f" when read {dates}" if dates else ""))
    return values.to_numpy("datetime64[s]")

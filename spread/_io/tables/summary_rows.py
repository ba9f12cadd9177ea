"""Telling a table's records from the totals, means and notes that were written among them."""

import re
from decimal import Decimal

import numpy as np

from spread._errors import ModelError, notices
from spread._io.tables.cells import CellTable
from spread._io.tables.values import TOTAL, CellKind, as_numbers

_MOST_SUMMARY_ROWS = 8
_SUBTOTAL = re.compile(r"(?:(?:.+ |sub-?)?totals?|sum):?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(?:total|sum|all|overall|mean|average|avg|median|s\.?[de]|st\.? ?dev|min|max|n|count|Σ)\b.*", re.IGNORECASE
)


def records_among(grid: CellTable, rows: np.ndarray) -> np.ndarray:
    """`rows` without those that are not records. Each that is left out, or is kept in doubt, gets a notice."""
    first_cells = grid.cells[rows, np.argmax(grid.kinds[rows] > 0, axis=1)]
    labels = dict(zip(rows.tolist(), first_cells, strict=True))
    totals = {label for label in set(first_cells) if _SUBTOTAL.fullmatch(label)}
    kept = rows[[label not in totals for label in first_cells]] if totals and len(totals) < len(rows) else rows
    kept = _without_footer(grid, kept if kept.size else rows, labels)
    if count := _unlabelled_summaries(grid, kept, labels):
        kept = _without_footer(grid, kept[:-count], labels)
    left_out = np.setdiff1d(rows, kept)
    for row in left_out[:_MOST_SUMMARY_ROWS]:
        notices.warning(
            f"{grid.name}: row {grid.line(row)} ({labels[row][:30]}) is not data but a summary or a note, "
            "and was left out"
        )
    if len(left_out) > _MOST_SUMMARY_ROWS:
        notices.warning(f"{grid.name}: so were {len(left_out) - _MOST_SUMMARY_ROWS:,} more such rows")
    return kept


def _without_footer(grid: CellTable, rows: np.ndarray, labels: dict[int, str]) -> np.ndarray:
    while len(rows) > 1:
        last = rows[-1]
        set_apart = last - rows[-2] > 1 or grid.width(rows[0]) > 1
        is_note = grid.width(last) == 1 and grid.kinds[last].max() == CellKind.WORD and set_apart
        if not (is_note or TOTAL.fullmatch(labels[last])):
            break
        rows = rows[:-1]
    return rows


def _unlabelled_summaries(grid: CellTable, rows: np.ndarray, labels: dict[int, str]) -> int:
    """How many final rows are statistics of the rest. A record can match by chance, so a second sign is needed."""
    if len(rows) < 4:
        return 0
    table = _Numbers(grid, rows)
    gaps = np.diff(rows, prepend=rows[0]) > 1
    for start in range(max(len(rows) - _MOST_SUMMARY_ROWS, 3), len(rows)):
        row = rows[start]
        is_set_apart = gaps[start] and 2 * gaps[:start].sum() < start - 1
        is_labelled = bool(_STATISTIC.fullmatch(labels[row]) or TOTAL.fullmatch(labels[row]))
        lacks_its_key = not grid.kinds[row, grid.kinds[rows[:start]].all(axis=0)].all()
        if is_set_apart or is_labelled or lacks_its_key:
            found = [table.statistics_in(at, start) for at in range(start, len(rows))]
            if all(found) and set().union(*found) & {"sum", "mean"}:
                return len(found)
    last, line = len(rows) - 1, grid.line(rows[-1])
    if "sum" in table.statistics_in(last, last) and "sum" not in table.statistics_in(last - 1, last - 1):
        if last >= 4 and table.significant_digits(last) >= 3:
            return 1
        notices.warning(f"{grid.name}: row {line} equals the sum of those above, and was read as data; delete a total")
    elif gaps[-1] and gaps.sum() == 1:
        notices.warning(f"{grid.name}: row {line} stands apart from the rest, and was read as data; delete a summary")
    return 0


class _Numbers:
    """The numbers in some rows of a grid, read a column at a time and only when they are asked for."""

    def __init__(self, grid: CellTable, rows: np.ndarray) -> None:
        self._cells, self._is_number = grid.cells[rows], grid.kinds[rows] == CellKind.NUMBER
        self._columns: dict[int, np.ndarray] = {}

    def _column(self, at: int) -> np.ndarray:
        if at not in self._columns:
            given = self._is_number[:, at]
            self._columns[at] = values = np.full(len(given), np.nan)
            for decimal in ".,":  # either decimal mark will reveal a sum; the table's own is settled later
                try:
                    values[given] = as_numbers(self._cells[given, at], str, decimal)
                    break
                except ModelError:
                    continue
        return self._columns[at]

    def _digits(self, row: int, at: int) -> tuple[int, float]:
        """A number's significant digits, and half a unit in the last of its decimal places."""
        _, digits, exponent = Decimal(repr(float(self._column(at)[row]))).normalize().as_tuple()
        return len(digits), 0.5 * 10.0 ** min(int(exponent), 0)

    def significant_digits(self, row: int) -> int:
        return max(self._digits(row, at)[0] for at in np.flatnonzero(self._is_number[row]).tolist())

    def statistics_in(self, row: int, count: int) -> set[str]:
        """The statistics of the first `count` rows that `row` holds; empty if any of its numbers is not one."""
        found: list[set[str]] = []
        for at in np.flatnonzero(self._is_number[row]).tolist():
            value, above = self._column(at)[row], self._column(at)[:count]
            above = above[~np.isnan(above)]
            if len(above) < 2 or np.isnan(value):
                return set()
            digits, rounding = self._digits(row, at)
            tolerance = max(rounding if digits > 1 and value % 1 else 0, 1e-9 * abs(value))
            names = {name for name, exact in _statistics(above).items() if abs(exact - value) <= tolerance}
            if not names:
                return set()
            found.append(names if above.any() else {"zero"})
        return set().union(*found)


def _statistics(values: np.ndarray) -> dict[str, float]:
    with np.errstate(over="ignore", invalid="ignore"):
        deviation = values.std(ddof=1)
        return {
            "sum": values.sum(),
            "mean": values.mean(),
            "median": float(np.median(values)),
            "standard deviation": deviation,
            "variance": deviation**2,
            "standard error": deviation / np.sqrt(len(values)),
            "minimum": values.min(),
            "maximum": values.max(),
            "count": len(values),
        }

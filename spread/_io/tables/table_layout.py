"""Finding a table's header and its rows of data, among titles, units, totals and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spread._errors import ModelError, not_a_number, notices
from spread._io.tables.cells import CellTable
from spread._io.tables.summary_rows import records_among
from spread._io.tables.values import MEASURE, UNIT, CellKind
from spread._model.names import matching

_MOST_ROWS_ABOVE = 60
_NEARLY_A_NUMBER = re.compile(rf"[<>~≈≤≥] ?\d[\d.,]*|\d[\d.,]*[*?+]|=.+|{MEASURE.pattern}", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20)\d\d")
_MALFORMED_NUMBER = re.compile(r"(?:[^\W\d]+\.? |[<>~≈≤≥] ?)?-?\d[\d.,]* ?\S{0,6}|#\S+|=.*|[-+]?inf(?:inity)?", re.I)


class TableLayout(NamedTuple):
    names: dict[int, str]  # the header of each column of the grid that is part of the table
    rows: np.ndarray  # the rows of the grid that hold data
    units: dict[int, str]  # by column, from a row under the header


def find_table(grid: CellTable, expected: Sequence[str]) -> TableLayout:
    filled = np.flatnonzero(grid.kinds.any(axis=1))
    top = filled[:_MOST_ROWS_ABOVE]
    start = _first_of_data(grid, top)
    units: dict[int, str] = {}
    if start is None:  # words alone, as in a list of edges between named places
        widest = int(top[np.argmax((grid.kinds[top] > 0).sum(axis=1))])
        header: int | None = widest
        start = widest + 1
    else:
        header, start, units = _header(grid, [row for row in top if row < start], start, expected)
    rows = filled[filled >= start]
    if not rows.size:
        raise ModelError(f"{grid.name}: there are no rows of data below the header")
    _announce_numbers_above(grid, header, rows)
    rows = records_among(grid, rows)
    return TableLayout(_names(grid, header, rows), rows, units)


def _first_of_data(grid: CellTable, top: np.ndarray) -> int | None:
    """The first row with a value in it, passing over details such as `Exported, 2024-05-01` above the header."""
    worded = [row for row in top if grid.kinds[row].max() == CellKind.WORD]
    valued = [row for row in top if grid.kinds[row].max() >= CellKind.DATE]
    for row in valued:
        first = np.flatnonzero(grid.kinds[row])[0]
        if grid.kinds[row, first] != CellKind.WORD:
            return row
        has_header = any(grid.width(above) >= max(grid.width(row) - 1, 2) for above in worded if above < row)
        header_follows = any(
            row < below < valued[-1] and (grid.width(below) != grid.width(row) or not grid.width(below - 1))
            for below in worded
        )
        if not grid.cells[row, first].endswith(":") and (has_header or not header_follows):
            return row
    return valued[0] if valued else None


def _header(
    grid: CellTable, above: list[int], start: int, expected: Sequence[str]
) -> tuple[int | None, int, dict[int, str]]:
    """The header's row, the first row of data (above `start` if its numbers are malformed), and units by column."""

    def cells(row: int) -> list[str]:
        return [cell for cell in grid.cells[row] if cell]

    def is_malformed(row: int) -> bool:
        over_values = [cell for cell in grid.cells[row, holds_values] if cell]
        looks_malformed = bool(over_values) and all(map(_MALFORMED_NUMBER.fullmatch, over_values))
        return looks_malformed and not any(matching(cell, expected) for cell in cells(row))

    def is_blank(row: int) -> bool:
        """Whether a row is a record with no values. A row of dashes alone is not: it is a row of units."""
        kinds = set(grid.kinds[row, holds_values])
        if kinds == {CellKind.EMPTY}:
            return any(grid.kinds[higher, holds_values].all() for higher in above if higher < row)
        return CellKind.WORD not in kinds and set(cells(row)) != {"-"}

    holds_values, units = grid.kinds[start] >= CellKind.DATE, {}
    while above and (is_blank(above[-1]) or (len(above) > 1 and is_malformed(above[-1]))):
        start = above.pop()
    width = grid.width(start)
    if len(above) > 1 and above[-2] == above[-1] - 1 and grid.width(above[-2]) >= width:
        like_units = [bool(UNIT.fullmatch(cell)) for cell in cells(above[-1])]
        if 2 * sum(like_units) > len(like_units) and not any(matching(cell, expected) for cell in cells(above[-1])):
            units = {at: cell.strip("()[]") for at, cell in enumerate(grid.cells[above.pop()])}
    wide = [row for row in above[-3:] if 2 * grid.width(row) > width or _is_over_row_names(grid, row, start)]
    named = [row for row in wide if any(matching(cell, expected) for cell in cells(row))]
    header = next(reversed(named or wide), None)
    return header, next((row for row in above if header is not None and row > header), start), units


def _is_over_row_names(grid: CellTable, header: int, start: int) -> bool:
    """One header over a row name and a value, as R writes a single column."""
    return grid.width(start) == 2 and grid.cells[start, 0] in ("0", "1") and header == start - 1


def _announce_numbers_above(grid: CellTable, header: int | None, rows: np.ndarray) -> None:
    """Say so where numbers were taken for a title or a header, or a header may have been taken for numbers."""
    for row, column in np.argwhere(grid.kinds[: rows[0]] == CellKind.NUMBER)[:1]:
        notices.warning(
            f"{grid.name}: the data start at row {grid.line(rows[0])}; "
            f"numbers above them, such as {grid.cells[row, column]} in row {grid.line(row)}, were left out"
        )
    numeric = grid.kinds[rows[0]] == CellKind.NUMBER
    if header is not None:
        heads = grid.cells[header, numeric]
        if heads.size == 1 and _NEARLY_A_NUMBER.fullmatch(heads[0]):
            raise ModelError(f"{grid.name}, row {grid.line(header)}: no header, and {not_a_number(heads[0])}")
    elif len(rows) > 2 and numeric.any():
        years = np.frompyfunc(lambda cell: bool(_YEAR.fullmatch(cell)), 1, 1)(grid.cells[rows[:20]][:, numeric])
        if years[0].all() and not years[1:].any():
            notices.warning(f"{grid.name}: row {grid.line(rows[0])} was read as data; start a header with a word")


def _names(grid: CellTable, header: int | None, rows: np.ndarray) -> dict[int, str]:
    used = np.flatnonzero(grid.kinds[rows].any(axis=0)).tolist()
    if header is None:
        return {at: f"column {number}" for number, at in enumerate(used, start=1)}
    names = {at: " ".join(cell.split()) for at, cell in enumerate(grid.cells[header]) if cell}
    first, last = used[0], used[-1]
    row_names = list(grid.cells[rows, first])
    numbered = row_names[0] in ("0", "1") and row_names == [str(int(row_names[0]) + n) for n in range(len(rows))]
    if grid.separator and list(names) == list(range(first, last)):
        # R's write.table gives the row names no header.
        is_named = numbered or grid.separator in " \t" or (grid.kinds[rows, first] == CellKind.WORD).all()
        is_full = grid.kinds[rows, last].all() and (numbered or (grid.kinds[rows, last] != CellKind.WORD).all())
        is_named &= not all(MEASURE.fullmatch(" ".join(cells)) for cells in grid.cells[rows, last - 1 : last + 1])
        if is_named and is_full and len(set(row_names)) == len(rows) and (numbered or grid.separator != ","):
            names = {at + 1: name for at, name in names.items()}
    for at in used:
        beyond = rows[grid.kinds[rows, at] == CellKind.NUMBER]
        if at > max(names) and grid.separator and beyond.size and at - 1 in used:
            raise ModelError(
                f"{grid.name}, row {grid.line(beyond[0])}: more cells than the header has; "
                "quote any cell that holds the separator, or head every column"
            )
        if at not in names and not (at == first and numbered):
            names[at] = f"column {at - first + 1}"
    return dict(sorted(names.items()))

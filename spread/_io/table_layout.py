"""Finding a table's header and its rows of data, among titles, units, totals and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spread._errors import ModelError
from spread._io.cells import Grid
from spread._io.text import notices
from spread._io.values import TOTAL, Kind
from spread._model.names import matching

_MOST_ROWS_ABOVE = 60
_UNIT = re.compile(r"[(\[].*[)\]]|[ckm]?m[2²]?|met(?:er|re)s|ha|k?g|[%°-]|yrs?|years?|days?|units?|.*/.*", re.I)
_SPOILT_NUMBER = re.compile(r"(?:[^\W\d]+\.? |[<>~≈≤≥] ?)?-?\d[\d.,]* ?\S{0,6}|#\S+|=.*|[-+]?inf(?:inity)?", re.I)


class Layout(NamedTuple):
    names: dict[int, str]  # the header of each column of the grid that is part of the table
    rows: np.ndarray  # the rows of the grid that hold data
    units: dict[int, str]  # by column, from a row under the header


def layout_of(grid: Grid, expected: Sequence[str]) -> Layout:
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
    rows = _without_footer(grid, filled[filled >= start])
    if not rows.size:
        raise ModelError(f"{grid.name}: there are no rows of data below the header")
    return Layout(_names(grid, header, rows), rows, units)


def _width(grid: Grid, row: int) -> int:
    return int(np.count_nonzero(grid.kinds[row]))


def _first_of_data(grid: Grid, top: np.ndarray) -> int | None:
    """The first row with a value in it, passing over details such as `Exported, 2024-05-01` above the header."""
    worded = [row for row in top if grid.kinds[row].max() == Kind.WORD]
    valued = [row for row in top if grid.kinds[row].max() >= Kind.DATE]
    for row in valued:
        first = np.flatnonzero(grid.kinds[row])[0]
        if grid.kinds[row, first] != Kind.WORD:
            return row
        has_header = any(_width(grid, above) >= max(_width(grid, row) - 1, 2) for above in worded if above < row)
        header_follows = any(
            row < below < valued[-1] and (_width(grid, below) != _width(grid, row) or not _width(grid, below - 1))
            for below in worded
        )
        if not grid.cells[row, first].endswith(":") and (has_header or not header_follows):
            return row
    return valued[0] if valued else None


def _header(
    grid: Grid, above: list[int], start: int, expected: Sequence[str]
) -> tuple[int | None, int, dict[int, str]]:
    """Any header, the first row of data (above `start`, if its values are spoilt), and any row of units."""

    def cells(row: int) -> list[str]:
        return [cell for cell in grid.cells[row] if cell]

    def is_spoilt(row: int) -> bool:
        over_values = [cell for cell in grid.cells[row, holds_values] if cell]
        looks_so = bool(over_values) and all(map(_SPOILT_NUMBER.fullmatch, over_values))
        return looks_so and not any(matching(cell, expected) for cell in cells(row))

    def is_blank(row: int) -> bool:
        """Dashes alone are a row of units that says there are none."""
        kinds = set(grid.kinds[row, holds_values])
        if kinds == {Kind.EMPTY}:
            return any(grid.kinds[higher, holds_values].all() for higher in above if higher < row)
        return Kind.WORD not in kinds and set(cells(row)) != {"-"}

    holds_values, units = grid.kinds[start] >= Kind.DATE, {}
    while above and (is_blank(above[-1]) or (len(above) > 1 and is_spoilt(above[-1]))):
        start = above.pop()
    width = _width(grid, start)
    if len(above) > 1 and above[-2] == above[-1] - 1 and _width(grid, above[-2]) >= width:
        like_units = [bool(_UNIT.fullmatch(cell)) for cell in cells(above[-1])]
        if 2 * sum(like_units) > len(like_units) and not any(matching(cell, expected) for cell in cells(above[-1])):
            units = {at: cell.strip("()[]") for at, cell in enumerate(grid.cells[above.pop()])}
    wide = [row for row in above[-3:] if 2 * _width(grid, row) > width or _is_over_row_names(grid, row, start)]
    named = [row for row in wide if any(matching(cell, expected) for cell in cells(row))]
    header = next(reversed(named or wide), None)
    return header, next((row for row in above if header is not None and row > header), start), units


def _is_over_row_names(grid: Grid, header: int, start: int) -> bool:
    """One header over a row name and a value, as R writes a single column."""
    return _width(grid, start) == 2 and grid.cells[start, 0] in ("0", "1") and header == start - 1


def _without_footer(grid: Grid, rows: np.ndarray) -> np.ndarray:
    while len(rows) > 1:
        last = rows[-1]
        first = next(cell for cell in grid.cells[last] if cell)
        set_apart = last - rows[-2] > 1 or _width(grid, rows[0]) > 1
        is_note = _width(grid, last) == 1 and grid.kinds[last].max() == Kind.WORD and set_apart
        if not (is_note or TOTAL.fullmatch(first)):
            break
        notices.warning(f"{grid.name}: row {last + grid.origin[0] + 1} ({first[:30]}) is not data, and was left out")
        rows = rows[:-1]
    return rows


def _names(grid: Grid, header: int | None, rows: np.ndarray) -> dict[int, str]:
    used = np.flatnonzero(grid.kinds[rows].any(axis=0)).tolist()
    if header is None:
        return {at: f"column {number}" for number, at in enumerate(used, start=1)}
    names = {at: " ".join(cell.split()) for at, cell in enumerate(grid.cells[header]) if cell}
    first, last = used[0], used[-1]
    row_names = list(grid.cells[rows, first])
    numbered = row_names[0] in ("0", "1") and row_names == [str(int(row_names[0]) + n) for n in range(len(rows))]
    if grid.separator and list(names) == list(range(first, last)):
        # R's write.table gives the row names no header.
        is_named = numbered or grid.separator in " \t" or (grid.kinds[rows, first] == Kind.WORD).all()
        is_full = grid.kinds[rows, last].all() and (numbered or (grid.kinds[rows, last] != Kind.WORD).all())
        if is_named and is_full and len(set(row_names)) == len(rows) and (numbered or grid.separator != ","):
            names = {at + 1: name for at, name in names.items()}
    for at in used:
        beyond = rows[grid.kinds[rows, at] == Kind.NUMBER]
        if at > max(names) and grid.separator and beyond.size and at - 1 in used:
            raise ModelError(
                f"{grid.name}, row {beyond[0] + grid.origin[0] + 1}: more cells than the header has; "
                "quote any cell that holds the separator, or head every column"
            )
        if at not in names and not (at == first and numbered):
            names[at] = f"column {at - first + 1}"
    return dict(sorted(names.items()))

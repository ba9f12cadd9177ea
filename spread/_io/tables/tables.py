"""Tables with one record per row: parameter sets, distances, edge lists and observations."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from spread._errors import ModelError, not_a_number, notices
from spread._io.tables.cells import CellTable, FileOptions, read_content, split_into_cells
from spread._io.tables.table_layout import TableLayout, find_table
from spread._io.tables.units import SPATIAL_UNIT, length_unit, time_unit, with_unit
from spread._io.tables.values import MEASURE, UNIT_IN_TITLE, CellKind, announce_percentages, as_dates, as_numbers
from spread._model.names import matching

_CODES_FOR_MISSING = (-99, -999, -9999, -99999, 999, 9999, 99999)


def read_table(
    path: str | PathLike[str],
    columns: Iterable[str] = (),
    *,
    labels: Iterable[str] = (),
    sheet: str | int | None = None,
    range: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    r"""Read a table with one record per row from a text file or an .xlsx workbook.

    The encoding, the separator, the decimal mark and the position of the table are found from the file's content.
    A file that could be read in two ways is refused, with a message that names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file to read.
    columns : list of str, optional
        The columns that you expect. A header that differs from one only in letter case or spacing takes its spelling.
        A word in a column of numbers is an error, unless `columns` is given and does not list that column.
    labels : list of str, optional
        Expected columns that stay text even where they look like numbers, such as site codes.
    sheet : str or int, optional
        The name or number of a workbook's sheet.
    range : str, optional
        The cells to read, as in a spreadsheet: "B2:G7", or "Sheet1!B2:G7".
    **options
        `separator` is one character, or "tab", "space" or "none". `decimal` is "." or ",". `encoding` is a name such
        as "cp1251". `dates` is "day-first" or "month-first".

    Returns
    -------
    pandas.DataFrame
        Each column holds floats, dates or text, and `isna` marks the missing values. Columns with no header are
        named "column 1", "column 2" and so on. Units that the file gives apart from their headers are kept in
        `attrs["units"]`, by column name.

    Raises
    ------
    ModelError
        If the file cannot be read, is ambiguous, or has a bad cell. The message gives the cell's row and column.

    Examples
    --------
    >>> import spread
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "seeds.csv")
    ...     _ = path.write_text("Site;Distance\n007;1,5\n012;20,25\n")
    ...     table = spread.read_table(path, ["distance"], labels=["site"])
    >>> table.to_dict("list")
    {'site': ['007', '012'], 'distance': [1.5, 20.25]}
    """
    path, columns, labels = Path(os.path.expanduser(path)), _listed(columns), _listed(labels)
    grid = split_into_cells(read_content(path, options), path.name, sheet, range, options)
    grid, units = _without_units(grid, labels)
    layout = find_table(grid, columns + labels)
    units = {at: unit for at, unit in (layout.units | units).items() if _is_spatial(unit) or time_unit(unit)}
    names = {at: _name(grid, name, units.get(at, ""), columns + labels) for at, name in layout.names.items()}
    spelt = list(names.values())
    _announce_unit_in_title(grid, layout, [*spelt, *units.values()])
    for name in spelt:
        if spelt.count(name) > 1:
            raise ModelError(f"{grid.name}: two columns are headed {name!r}; rename one, or give range (--range)")
    kinds = {
        at: CellKind.WORD if name in labels else _column_kind(grid, layout, at, name, not columns or name in columns)
        for at, name in names.items()
    }
    values = _numbers(grid, layout, [at for at in names if kinds[at] == CellKind.NUMBER], options.get("decimal"))
    for at in names.keys() - values.keys():
        values[at] = (
            _dates(grid, layout, at, options.get("dates")) if kinds[at] == CellKind.DATE else _text(grid, layout, at)
        )
    table = pd.DataFrame({name: values[at] for at, name in names.items()})
    if units:
        table.attrs["units"] = {name: units[at] for at, name in names.items() if at in units}
    return table


def _listed(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _without_units(grid: CellTable, labels: list[str]) -> tuple[CellTable, dict[int, str]]:
    """Turn 12 km into 12, in each column whose every number has one and the same unit."""
    cells, units = grid.cells, {}
    for at in np.flatnonzero(~(grid.kinds == CellKind.NUMBER).any(axis=0)).tolist():
        found = {row: match for row, cell in enumerate(cells[:, at]) if (match := MEASURE.fullmatch(cell))}
        named = {match[2].lower() for match in found.values()}
        if len(named) == 1 and not any(matching(cell, labels) for cell in cells[: min(found), at]):
            cells, units[at] = cells.copy(), named.pop()
            cells[list(found), at] = [match[1] for match in found.values()]
    return replace(grid, cells=cells) if units else grid, units


def _is_spatial(unit: str) -> bool:
    return bool(re.fullmatch(SPATIAL_UNIT, unit, re.IGNORECASE))


def _name(grid: CellTable, header: str, unit: str, expected: list[str]) -> str:
    """A unit of length or area joins its header, unless the column was asked for by name."""
    try:
        joined = with_unit(header, unit) if _is_spatial(unit) else header
    except ModelError as error:
        raise ModelError(f"{grid.name}: {error}") from None
    name = matching(header, expected)
    if name and joined != header:
        notices.warning(f"{grid.name}: the column {name!r} is in {unit}; its numbers were not converted")
    return name or joined


def _announce_unit_in_title(grid: CellTable, layout: TableLayout, headers: list[str]) -> None:
    """A title does not say which column it refers to, so its unit cannot be checked against the model's."""
    above = grid.cells[: layout.rows[0]]
    for title in above[grid.kinds[: layout.rows[0]] == CellKind.WORD]:
        found = UNIT_IN_TITLE.search(title)
        unit = length_unit(found[1]) if found else None
        if unit and not any(length_unit(header) == unit or title == header for header in headers):
            notices.warning(f"{grid.name}: the unit in {title[:40]!r} was not used; write it in its column's header")
            return


def _column_kind(grid: CellTable, layout: TableLayout, at: int, name: str, strict: bool) -> CellKind:
    kinds = grid.kinds[layout.rows, at]
    counts = np.bincount(kinds, minlength=len(CellKind))
    kind = CellKind.DATE if counts[CellKind.DATE] > counts[CellKind.NUMBER] else CellKind.NUMBER
    mismatched = np.flatnonzero(~np.isin(kinds, (kind, CellKind.EMPTY, CellKind.MISSING)))
    for row in layout.rows[grid.formulas[layout.rows, at]][:1] if strict else ():
        raise ModelError(f"{_place(grid, layout, row, at)}: {not_a_number(grid.cells[row, at])}")
    if mismatched.size and strict and mismatched.size <= counts[kind]:
        row = layout.rows[mismatched[0]]
        cell = grid.cells[row, at]
        remedy = "correct it, or give range (--range) to read part of the file"
        raise ModelError(f"{_place(grid, layout, row, at)}: {cell!r:.40} is not a {kind.name.lower()}; {remedy}")
    return CellKind.WORD if mismatched.size else kind


def _place(grid: CellTable, layout: TableLayout, row: int, column: int) -> str:
    return f"{grid.name}, row {grid.line(row)}, column {layout.names[column].removeprefix('column ')}"


def _numbers(grid: CellTable, layout: TableLayout, columns: list[int], decimal: str | None) -> dict[int, Any]:
    """All columns of numbers at once, since one may show the decimal mark that another leaves in doubt."""
    block = np.ix_(layout.rows, np.array(columns, int))
    given = grid.kinds[block] == CellKind.NUMBER

    def place(position: int) -> str:
        row, column = np.argwhere(given)[position]
        return _place(grid, layout, layout.rows[row], columns[column])

    values = np.full(given.shape, np.nan)
    values[given] = as_numbers(grid.cells[block][given], place, decimal, grid.separator)
    announce_percentages(grid.cells[block][given], values[given], grid.name)
    for at, column in zip(columns, values.T, strict=True):
        for position in np.flatnonzero(_codes_for_missing(column))[:1]:
            notices.warning(
                f"{_place(grid, layout, layout.rows[position], at)}: {column[position]:g} was read as a number; "
                "if it stands for a missing value, write NA"
            )
    return dict(zip(columns, values.T, strict=True))


def _codes_for_missing(column: np.ndarray) -> np.ndarray:
    """Which values look like codes for missing data, such as -999, and differ from the rest in size or sign."""
    is_code = np.isin(column, _CODES_FOR_MISSING)
    others = column[~is_code & ~np.isnan(column)]
    if not others.size:
        return np.zeros_like(is_code)
    return is_code & ((np.abs(column) / 5 > np.abs(others).max()) | ((column < 0) & (others.min() >= 0)))


def _dates(grid: CellTable, layout: TableLayout, at: int, order: str | None) -> np.ndarray:
    given = grid.kinds[layout.rows, at] == CellKind.DATE
    rows, values = layout.rows[given], np.full(len(given), np.datetime64("NaT", "s"))
    values[given] = as_dates(grid.cells[rows, at], lambda position: _place(grid, layout, rows[position], at), order)
    return values


def _text(grid: CellTable, layout: TableLayout, at: int) -> np.ndarray:
    words = grid.cells[layout.rows, at]
    words[grid.kinds[layout.rows, at] == CellKind.EMPTY] = None
    return words

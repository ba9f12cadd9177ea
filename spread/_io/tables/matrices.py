"""Projection matrices from files. A column is the stage that individuals come from."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from spread._errors import ModelError, not_a_number, notices
from spread._io.tables.cells import CellTable, FileOptions, padded, read_content, split_into_cells
from spread._io.tables.matrix_doubts import announce_doubts, refuse_life_table, refuse_other_tables
from spread._io.tables.matrix_layout import Block, find_matrix, unwrapped
from spread._io.tables.values import CellKind, announce_percentages, as_numbers, kind_of
from spread._model.names import loosely, matching

MOST_STAGES = 1_000
_MOST_CELLS = 2_000_000
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_ARITHMETIC = re.compile(r"\][ \t]*\.?[*/^][ \t]*[\d.(]|[\d.)][ \t]*\*[ \t]*\[|(?:^|=)\s*\[[^']*\]\.?'")
_TO = re.compile(r"^to[\W_]|^to$|\bt ?\+ ?1\b", re.IGNORECASE)
_FROM = re.compile(r"^from[\W_]|^from$|(?:\(|(?:at|time|year) )t\b(?! ?\+)", re.IGNORECASE)


def read_matrix(
    path: str | PathLike[str],
    sheet: str | int | None = None,
    range: str | None = None,
    *,
    transpose: bool | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """A square matrix with no negative or missing entry: index = to, columns = from, in one order.

    With no labels in the file, both are a `RangeIndex`. `transpose` says that the file's rows are "from".
    """
    path = Path(path)
    content = read_content(path, options)
    bracketed = _bracketed(content, path.name) if isinstance(content, str) and range is None else None
    if bracketed is None:
        grid = unwrapped(split_into_cells(content, path.name, sheet, range, options, square=True, most=_MOST_CELLS))
        bracketed = _bracketed("\n".join(grid.cells[grid.kinds == CellKind.WORD]), path.name)
    grid, block = bracketed or (grid, find_matrix(grid))
    refuse_life_table(grid, block)
    _require_square(grid, block, has_addresses=not bracketed)
    if transpose is None and _rows_seem_to_be_from(grid, block):
        raise ModelError(
            f"{grid.name}: its captions suggest that rows are 'from', where spread expects columns; "
            "give transpose = true or false (--transpose, --no-transpose)"
        )
    rates = _rates(grid, block, options.get("decimal"), has_addresses=not bracketed)
    labels, order = _stages(grid.name, block)
    if range is None and not bracketed:
        refuse_other_tables(grid, block, rates)
    announce_doubts(grid, block, rates[order], transpose)
    return pd.DataFrame(rates[order].T if transpose else rates[order], labels, labels)


def _bracketed(text: str, name: str) -> tuple[CellTable, Block] | None:
    """MATLAB's [0 1; 0.5 0.1], nested lists, or COMPADRE's flat [0 1 0.5 0.1] with its names as [a||b]."""
    if "[" not in text:
        return None
    if nested := re.search(r"(?s)\[\s*\[(.*)\][\s,]*\]", text):
        text = "[" + re.sub(r"\][\s,]*\[", ";", nested[1]) + "]"
    groups = _BRACKETS.findall(re.sub(r"\.\.\.[ \t]*\n", " ", text))
    found = []
    for group in groups:
        if len(group) > 40 * MOST_STAGES**2:
            raise ModelError(f"{name}: more than the limit of {MOST_STAGES:,} stages")
        rows = [re.split(r"\s*,\s*|\s+", row.strip(" \t,")) for row in re.split("[;\n]", group) if row.strip(" \t,")]
        cells = [cell for row in rows for cell in row][:1000]
        enough = len(cells) >= 3 or text.strip() == f"[{group}]"
        if enough and 2 * sum(kind_of(cell) in (CellKind.NUMBER, CellKind.MISSING) for cell in cells) > len(cells):
            found.append(rows)
    if not found:
        return None
    if len(found) > 1:
        raise ModelError(f"{name}: it holds {len(found)} matrices in brackets; give range (--range) to choose a cell")
    if _ARITHMETIC.search(text):
        raise ModelError(f"{name}: the matrix in brackets is multiplied, divided or transposed; write out the result")
    (rows,) = found
    if len(rows) == 1:
        size = math.isqrt(len(rows[0]))
        if size**2 != len(rows[0]):
            raise ModelError(f"{name}: not square: {len(rows[0])} entries do not fill equal rows and columns")
        rows = [rows[0][start : start + size] for start in range(0, size**2, size)]
    if max(len(rows), *map(len, rows)) > MOST_STAGES:
        raise ModelError(f"{name}: more than the limit of {MOST_STAGES:,} stages")
    grid = CellTable(name, padded(rows))
    lists = [[label.strip() for label in group.split("||")] for group in groups if "||" in group]
    names = max(lists, key=lambda labels: len(set(labels)), default=[])
    if names and len(names) != len(rows):
        raise ModelError(f"{name}: {len(names)} stages are named, and the matrix has {len(rows)} rows")
    return grid, Block(list(range(len(rows))), list(range(grid.cells.shape[1])), names, names)


def _require_square(grid: CellTable, block: Block, has_addresses: bool) -> None:
    height, width = len(block.rows), len(block.columns)
    if min(height, width) > MOST_STAGES:
        raise ModelError(f"{grid.name}: {height:,} rows is more than the limit of {MOST_STAGES:,} stages")
    if block.is_square:
        return
    lengths = np.count_nonzero(grid.kinds[np.ix_(block.rows, block.columns)], axis=1)
    detail = _unmatched(block) if block.shares_labels else ""
    if not detail and lengths.min() < lengths.max():
        odd = int(np.argmax(lengths != np.bincount(lengths).argmax()))
        detail = f"row {odd + 1} has {lengths[odd]} entries"
    where = f" at {block.extent(grid)}" if has_addresses else ""
    raise ModelError(
        f"{grid.name}: the matrix{where} is not square: {height} rows and {width} columns"
        + (f" ({detail})" if detail else "")
        + ("; complete it, or give range (--range)" if has_addresses else "")
    )


def _unmatched(block: Block) -> str:
    for own, others, words in (
        (block.row_labels, block.column_labels, "row {!r} has no column"),
        (block.column_labels, block.row_labels, "column {!r} has no row"),
    ):
        known = set(map(loosely, others))
        for label in own:
            if loosely(label) not in known:
                return words.format(label)
    return ""


def _rows_seem_to_be_from(grid: CellTable, block: Block) -> bool:
    top, left = block.rows[0], block.columns[0]
    above = grid.cells[max(top - 3, 0) : top, block.columns].ravel().tolist()
    beside = grid.cells[block.rows, max(left - 3, 0) : left].ravel().tolist()
    stages = set(map(loosely, above)) & set(map(loosely, beside))  # a word on both sides is a stage, not a caption
    above, beside = ([cell for cell in cells if loosely(cell) not in stages] for cells in (above, beside))
    corner = grid.cells[top - 1, left - 1] if top and left else ""
    return bool(
        re.fullmatch(r"(?i)from(?:\W+to)?\W*", corner)
        or any(_TO.search(cell) and not _FROM.search(cell) for cell in above)
        or any(_FROM.search(cell) and not _TO.search(cell) for cell in beside)
    )


def _rates(grid: CellTable, block: Block, decimal: str | None, has_addresses: bool) -> np.ndarray:
    size, where = len(block.rows), np.ix_(block.rows, block.columns)
    cells, kinds = grid.cells[where].ravel(), grid.kinds[where].ravel()

    def place(position: int) -> str:
        row, column = divmod(int(position), size)
        row_name = repr(block.row_labels[row]) if block.row_labels else row + 1
        column_name = repr(block.column_labels[column]) if block.column_labels else column + 1
        address = f" (cell {grid.address(block.rows[row], block.columns[column])})" if has_addresses else ""
        return f"{grid.name}, row {row_name}, column {column_name}{address}"

    for at in np.flatnonzero(kinds != CellKind.NUMBER)[:1]:
        if kinds[at] in (CellKind.EMPTY, CellKind.MISSING):
            raise ModelError(f"{place(at)}: the entry is missing; write its value, or 0 if there is no such transition")
        raise ModelError(f"{place(at)}: {not_a_number(cells[at])}")
    rates = as_numbers(cells, place, decimal, grid.separator)
    for at in np.flatnonzero(rates < 0)[:1]:
        raise ModelError(f"{place(at)}: the entry is {cells[at]}; it cannot be negative")
    announce_percentages(cells, rates, grid.name)
    return rates.reshape(size, size)


def _stages(name: str, block: Block) -> tuple[list[str] | None, list[int]]:
    """The stages, in the order of the columns, and the row of each."""
    rows, columns, in_order = block.row_labels, block.column_labels, list(range(len(block.rows)))
    for labels in (rows, columns):
        for label in labels:
            if labels.count(label) > 1:
                raise ModelError(f"{name}: the label {label!r} is used twice; give each stage its own")
    if not block.shares_labels:
        if rows and columns:
            notices.warning(f"{name}: rows and columns have different labels; they were taken to be in the same order")
        return rows or columns or None, in_order
    matches = [matching(label, rows) for label in columns]
    if None in matches or len(set(matches)) < len(rows):
        raise ModelError(f"{name}: {_unmatched(block) or 'two labels differ only in case'}; make the labels agree")
    # A header is more often restyled than a first column, so the rows give the spelling.
    stages = [match for match in matches if match is not None]
    return stages, [rows.index(stage) for stage in stages]

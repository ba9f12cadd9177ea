"""Finding a matrix and its labels in a grid that may hold titles, captions, totals and other tables too."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from spread._errors import ModelError
from spread._io.tables.cells import CellTable, padded
from spread._io.tables.values import TOTAL, CellKind, kind_of
from spread._model.names import loosely

_AUTOMATIC = re.compile(r"(?:V|X|Var|Column ?|\[,?)?(\d+),?\]?")  # the names that R and others make up
_DECORATION = re.compile(r"^(?:from|to)[\s_:.]+(?=\S)|\s*\(t\s*(?:\+\s*1)?\)$", re.IGNORECASE)


@dataclass
class Block:
    """A rectangle of entries, by the rows and columns of its grid, with whatever labels it has."""

    rows: list[int]
    columns: list[int]
    row_labels: list[str] = field(default_factory=list)
    column_labels: list[str] = field(default_factory=list)

    @property
    def is_square(self) -> bool:
        return len(self.rows) == len(self.columns)

    @property
    def shares_labels(self) -> bool:
        return bool({loosely(label) for label in self.row_labels if label} & set(map(loosely, self.column_labels)))

    def extent(self, grid: CellTable) -> str:
        return f"{grid.address(self.rows[0], self.columns[0])}:{grid.address(self.rows[-1], self.columns[-1])}"


def find_matrix(grid: CellTable) -> Block:
    """The block whose rows and columns are labelled alike; failing that, the only one, or a square that is largest."""
    blocks: list[Block] = []
    for part in _split_into_blocks(grid, np.arange(grid.cells.shape[0]), np.arange(grid.cells.shape[1])):
        upper = next((block for block in reversed(blocks) if _continues(grid, block, part)), None)
        if upper is None:
            blocks.append(part)
        else:
            upper.rows += part.rows
    if not blocks:
        raise ModelError(f"{grid.name}: no numbers found; a matrix is rows of numbers, with or without labels")
    blocks = [_labelled(grid, block) for block in blocks]
    blocks.sort(key=lambda block: -len(block.rows) * len(block.columns))
    likely = [block for block in blocks if block.shares_labels]
    if not likely:
        squares = [block for block in blocks[1:] if block.is_square and len(block.rows) > 1]
        likely = [blocks[0], *squares]
    if len(likely) > 1:
        extents = ", ".join(block.extent(grid) for block in likely[:6])
        raise ModelError(f"{grid.name}: more than one table could be the matrix ({extents}); give range (--range)")
    found = likely[0]
    if len(found.rows) == len(found.columns) == 1 < np.count_nonzero(grid.kinds) and not found.shares_labels:
        cell = grid.address(found.rows[0], found.columns[0])
        raise ModelError(
            f"{grid.name}: no matrix found, only the number at {cell}; if that is it, give range (--range)"
        )
    return found


def unwrapped(grid: CellTable) -> CellTable:
    """R prints a wide matrix as several blocks of columns, each with the same row labels. Set them side by side."""
    rows = [[cell for cell in row if cell] for row in grid.cells] if grid.separator == " " else []
    rows = [row for row in rows if row and row[0] != ">"]
    starts = [at for at, row in enumerate(rows) if all(kind_of(cell) == CellKind.WORD for cell in row)]
    if len(starts) < 2 or starts[0]:
        return grid
    blocks = [rows[start:end] for start, end in zip(starts, [*starts[1:], len(rows)], strict=True)]
    header = [label for block in blocks for label in block[0]]
    labels = [row[0] for row in blocks[0][1:]]
    for block in blocks:
        if [row[0] for row in block[1:]] != labels or any(len(row) != len(block[0]) + 1 for row in block[1:]):
            return grid
    if not len(set(header)) == len(header) == len(labels):
        return grid
    body = [[label, *(cell for block in blocks for cell in block[at][1:])] for at, label in enumerate(labels, start=1)]
    return replace(grid, cells=padded([["", *header], *body]))


def _consecutive_runs(positions: np.ndarray) -> list[np.ndarray]:
    return np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1) if positions.size else []


def _split_into_blocks(grid: CellTable, rows: np.ndarray, columns: np.ndarray) -> Iterator[Block]:
    """Cut along empty columns and rows, and then along rows of words, until only rectangles of entries are left."""
    kinds = grid.kinds[np.ix_(rows, columns)]
    across, down = _consecutive_runs(columns[kinds.any(axis=0)]), _consecutive_runs(rows[kinds.any(axis=1)])
    if len(across) > 1 or len(down) > 1:
        pieces = [(rows, run) for run in across] if len(across) > 1 else [(run, columns) for run in down]
        for piece in pieces:
            yield from _split_into_blocks(grid, *piece)
        return
    is_value = (kinds == CellKind.NUMBER) | grid.formulas[np.ix_(rows, columns)]
    is_entry = is_value | (kinds == CellKind.MISSING)
    has_entries = is_entry.any(axis=1)
    for at in np.flatnonzero(~has_entries[1:-1]) + 1:  # a label with nothing beside it is still a row of its matrix
        words = np.flatnonzero(kinds[at])
        has_entries[at] = (
            has_entries[at - 1] and has_entries[at + 1] and words.size == 1 and kinds[at - 1, words[0]] == CellKind.WORD
        )
    for run in _consecutive_runs(np.flatnonzero(has_entries)):
        used = columns[is_entry[run].any(axis=0)]
        if is_value[run].any():
            yield Block(rows[run].tolist(), list(range(used[0], used[-1] + 1)))


def _continues(grid: CellTable, upper: Block, lower: Block) -> bool:
    """Whether only blank rows separate two pieces of one matrix."""
    between = grid.kinds[upper.rows[-1] + 1 : lower.rows[0], max(upper.columns[0] - 1, 0) : upper.columns[-1] + 1]
    if upper.columns != lower.columns or not between.size or between.any():
        return False
    whole = _labelled(grid, upper)
    return not (whole.is_square and whole.shares_labels)


def _labelled(grid: CellTable, block: Block) -> Block:
    rows, columns = list(block.rows), list(block.columns)
    first_row, first_column = list(grid.cells[rows[0], columns]), list(grid.cells[rows[1:], columns[0]])
    if len(set(first_column)) == len(first_column) > 1:  # labels that are numbers, such as ages
        if grid.kinds[rows[0], columns[0]] < CellKind.MISSING and _mostly_alike(first_row[1:], first_column):
            return _without_margins(grid, Block(rows[1:], columns[1:], first_column, first_row[1:]))
        if not first_row[-1] and sorted(first_row[:-1]) == sorted(first_column):
            return Block(rows[1:], columns[1:], first_column, first_row[:-1])
    header = _header(grid, block)
    counted = [grid.cells[rows[0], columns[0]], *first_column]
    if header is not None and len(columns) == len(rows) + 1 > 2 and _are_serial_numbers(counted):
        columns = columns[1:]
    row_labels = _plain_labels(grid.cells[rows, columns[0] - 1]) if columns[0] else []
    if 2 * sum(map(bool, row_labels)) <= len(rows) or len(set(row_labels)) == 1 < len(rows):
        row_labels = []  # at most a caption, which may be merged down the side
    column_labels = []
    if header is not None:
        # R's write.table gives the row labels no header, so that the header starts one cell early.
        early = bool(row_labels and not grid.cells[header, columns[-1]] and grid.cells[header, columns[0] - 1])
        column_labels = _plain_labels(grid.cells[header, np.array(columns) - early])
    labelled = Block(rows, columns, row_labels, column_labels)
    if not labelled.shares_labels and columns[-1] + 1 < grid.cells.shape[1]:
        on_the_right = replace(labelled, row_labels=_plain_labels(grid.cells[rows, columns[-1] + 1]))
        labelled = on_the_right if on_the_right.shares_labels else labelled
    if not labelled.shares_labels:
        labelled.row_labels, labelled.column_labels = (
            [] if _are_serial_numbers(labels) or not all(labels) else labels for labels in (row_labels, column_labels)
        )
    return _without_margins(grid, labelled)


def _mostly_alike(across: list[str], down: list[str]) -> bool:
    return len(set(across)) == len(across) and len(set(across) & set(down)) >= max(len(across) - 1, len(down) - 1, 2)


def _header(grid: CellTable, block: Block) -> int | None:
    span = slice(max(block.columns[0] - 1, 0), block.columns[-1] + 1)
    above = np.flatnonzero(grid.kinds[: block.rows[0], span].any(axis=1))
    if not above.size or (grid.kinds[above[-1], span] >= CellKind.DATE).any():
        return None
    is_title = grid.separator == " " and above[-1] < block.rows[0] - 1 and not block.columns[0]
    return None if is_title else int(above[-1])


def _plain_labels(cells: np.ndarray) -> list[str]:
    """Labels without "from" or "(t+1)", unless that is all that tells two of them apart."""
    labels = [" ".join(cell.split()) for cell in cells]
    plain = [_DECORATION.sub("", label) for label in labels]
    return plain if len(set(plain)) == len(set(labels)) else labels


def _are_serial_numbers(labels: list[str]) -> bool:
    """Whether the labels only number the rows or columns, as 1, 2, 3 or V1, V2, V3 do."""
    numbers = [int(match[1]) for label in labels if (match := _AUTOMATIC.fullmatch(label))]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _without_margins(grid: CellTable, block: Block) -> Block:
    """Leave out last rows and columns that are totals, or stray figures under a label that is no stage."""
    for _ in range(8):
        for own, labels, others, cells in (
            (block.rows, block.row_labels, block.column_labels, grid.kinds[block.rows[-1], block.columns]),
            (block.columns, block.column_labels, block.row_labels, grid.kinds[block.rows, block.columns[-1]]),
        ):
            if len(labels) < 2:
                continue
            complete = bool(others) and set(map(loosely, others)) <= set(map(loosely, labels[:-1]))
            if TOTAL.fullmatch(labels[-1]) or (complete and np.count_nonzero(cells) == 1 < len(cells)):
                own.pop()
                labels.pop()
    return block

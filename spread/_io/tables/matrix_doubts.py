"""Signs that a block of numbers is not the matrix that it was taken for."""

import re

import numpy as np

from spread._errors import ModelError, notices
from spread._io.tables.cells import CellTable
from spread._io.tables.matrix_layout import Block
from spread._io.tables.values import CellKind
from spread._model.names import loosely

_AGE = re.compile(r"x|ages?(?: class| group| x| ?\(.*\))?")
_SURVIVAL = re.compile(r"[lpsqn] ?\(?x\)?|.*\b(?:surviv\w*|mortality)\b.*")
_FECUNDITY = re.compile(r"[mbf] ?\(?x\)?|.*\b(?:fecund\w*|fertility|maternity|births|offspring)\b.*")
_IF_A_MATRIX = "If it is a matrix, label its rows and columns with the same stages"


def refuse_life_table(grid: CellTable, block: Block) -> None:
    """A life table may be square by chance. Its headers give it away, along the top or down the side."""
    if block.shares_labels:
        return
    top, left = block.rows[0], block.columns[0]
    along = grid.cells[top - 1, max(left - 1, 0) : block.columns[-1] + 1].tolist() if top else []
    for labels in (along + block.column_labels, block.row_labels):
        parts = [any(part.fullmatch(loosely(label)) for label in labels) for part in (_AGE, _SURVIVAL, _FECUNDITY)]
        if sum(parts) >= 2:
            raise ModelError(
                f"{grid.name}: this is a life table ({', '.join(dict.fromkeys(filter(None, labels)))}), not a "
                "projection matrix. Write it as a Leslie matrix: below the diagonal, each age's survival to the next "
                "(from lx, that is l(x+1)/l(x)); in the first row, fecundity times the survival of newborns for a "
                "census before breeding, or survival times the next age's fecundity for a census after it. "
                f"{_IF_A_MATRIX}"
            )


def refuse_other_tables(grid: CellTable, block: Block, rates: np.ndarray) -> None:
    """Refuse a table of records that is square by chance, and margins of totals that are not labelled as such."""
    if len(rates) < 3:
        return
    if not block.shares_labels:
        for line, labels, values in (("column", block.column_labels, rates[:, 0]), ("row", block.row_labels, rates[0])):
            if values[0] % 1 or not (np.diff(values) == 1).all():
                continue
            doubt = f"{grid.name}: the first {line} counts up from {values[0]:g}, like ages or years"
            if labels:
                raise ModelError(f"{doubt}, so this is a life table or a table of records. {_IF_A_MATRIX}")
            if line == "column":
                notices.warning(f"{doubt}; it was read as rates of a projection matrix, and not as a life table")
    inner = rates[:-1, :-1]
    if inner.any() and np.allclose(inner.sum(0), rates[-1, :-1]) and np.allclose(inner.sum(1), rates[:-1, -1]):
        raise ModelError(
            f"{grid.name}: the last row and column of {block.extent(grid)} are the sums of the others; "
            "give range (--range), with them if they are a stage and without them if they are totals"
        )


def announce_doubts(grid: CellTable, block: Block, rates: np.ndarray, transpose: bool | None) -> None:
    """Name the numbers that were left out, and a matrix that looks transposed. `rates` are in the columns' order."""
    outside = (grid.kinds == CellKind.NUMBER) | grid.formulas
    top, left = block.rows[0], block.columns[0]
    outside[max(top - 1, 0) : block.rows[-1] + 1, max(left - 1, 0) : block.columns[-1] + 1] = False  # with its labels
    for row, column in np.argwhere(outside)[:1]:
        notices.warning(
            f"{grid.name}: the matrix is {block.extent(grid)}; {outside.sum():,} other number(s), "
            f"the first at {grid.address(row, column)}, were left out"
        )
    words = grid.cells[grid.kinds == CellKind.WORD]
    for title in [word for word in words if re.search(r"(?i)\(%\)|\bin (?:%|per ?cent)", word)][:1]:
        if "%" not in "".join(grid.cells[np.ix_(block.rows, block.columns)].ravel()):
            notices.warning(f"{grid.name}: despite {title[:40]!r}, 50 is read as 50; write 0.5 or 50% for a half")
    fecund = np.argwhere(rates > 1)
    if transpose is None and fecund.size and not fecund[:, 1].any() and fecund[:, 0].any() and rates[0, 1:].any():
        notices.warning(
            f"{grid.name}: every entry above 1 is in the first column, which was read as the offspring of the first "
            "stage. If rows are 'from', give transpose = true (--transpose); if not, false (--no-transpose)"
        )

"""The one reader under every table and matrix: a text file or a worksheet, as a grid of cells."""

import io
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from spread._errors import ModelError, notices, unknown
from spread._io.tables.separators import ONE_COLUMN, find_separator, named_separator
from spread._io.tables.text import decode, read_bytes
from spread._io.tables.values import UNIT_IN_TITLE, CellKind, kinds_of, with_narrow_numbers
from spread._io.tables.workbooks import read_worksheet

MOST_CELLS = 10_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,8})?(?::([A-Z]{1,3})([1-9]\d{0,8})?)?")


class FileOptions(TypedDict, total=False):
    """What settles a file that could be read in two ways."""

    separator: str | None  # one character, or "tab", "space" or "none"
    decimal: str | None  # "." or ","
    encoding: str | None  # such as "cp1251"
    dates: str | None  # "day-first" or "month-first"


@dataclass(frozen=True, eq=False)
class CellTable:
    name: str
    cells: np.ndarray  # (row, column) of str, without the spaces round them
    separator: str = ""  # none in a worksheet
    origin: tuple[int, int] = (0, 0)  # where the first cell is in the file

    @cached_property
    def kinds(self) -> np.ndarray:
        return kinds_of(self.cells)

    @cached_property
    def formulas(self) -> np.ndarray:
        """Whether each cell is a formula with no value."""
        found = np.zeros(self.cells.shape, bool)
        is_word = self.kinds == CellKind.WORD
        found[is_word] = [cell.startswith("=") and bool(cell.strip("=")) for cell in self.cells[is_word]]
        return found

    def width(self, row: int) -> int:
        """How many of a row's cells are filled."""
        return int(np.count_nonzero(self.kinds[row]))

    def line(self, row: int) -> int:
        """A row's number in the file."""
        return int(row) + self.origin[0] + 1

    def address(self, row: int, column: int) -> str:
        """A cell's name in a spreadsheet, such as B7."""
        letters, number = "", column + self.origin[1] + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.line(row)}"


def read_content(path: Path, options: FileOptions) -> str | bytes:
    """The text of a file, or the bytes of a workbook. Its content says which, whatever its name."""
    for key in options:
        if key not in FileOptions.__annotations__:
            raise TypeError(unknown("argument", key, [*FileOptions.__annotations__, "sheet", "range"]))
    content = read_bytes(path)
    if content.startswith(_OLD_EXCEL):
        raise ModelError(f"{path.name}: an .xls or password-protected workbook; save it as .xlsx or CSV")
    return content if content.startswith(_ZIP) else decode(content, path.name, options.get("encoding"))


def split_into_cells(
    content: str | bytes,
    name: str,
    sheet: str | int | None,
    cell_range: str | None,
    options: FileOptions,
    *,
    square: bool = False,
    most: int = MOST_CELLS,
) -> CellTable:
    if cell_range and "!" in cell_range:
        title, _, cell_range = cell_range.rpartition("!")
        sheet = title.strip("'")
    if isinstance(content, bytes):
        rows = read_worksheet(content, name, sheet, options.get("decimal") or ".")
        _require_size(len(rows), max(map(len, rows), default=0), name, most)
        cells, separator = padded(rows), ""
    elif sheet is not None:
        raise ModelError(f"{name}: a text file has no sheets; leave out sheet")
    else:
        cells, separator = _split(content, name, options, square, most)
    down, across = _slices(cell_range, name)
    grid = CellTable(name, cells[down, across], separator, (down.start, across.start))
    if not grid.kinds.any():
        raise ModelError(f"{name}: {f'the range {cell_range}' if cell_range else 'the file'} is empty")
    return grid


def padded(rows: list[list[str]]) -> np.ndarray:
    """Rows of any lengths as one rectangle of cells."""
    cells = np.full((len(rows), max(map(len, rows), default=0)), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return cells


def _require_size(rows: int, columns: int, name: str, most: int) -> None:
    if rows * columns > most:
        raise ModelError(f"{name}: {rows:,} rows by {columns:,} columns is more than the limit of {most:,} cells")


def _split(text: str, name: str, options: FileOptions, square: bool, most: int) -> tuple[np.ndarray, str]:
    given = options.get("separator")
    if declared := re.match(r'"?sep=(.)"?[ \t]*\n', text):
        given, text = given or declared[1], text[declared.end() - 1 :]
    text = _without_markup(text, name, square)
    text = with_narrow_numbers(text.rstrip())
    if not text:
        raise ModelError(f"{name}: the file is empty")
    height = text.count("\n") + 1
    _require_size(height, 1, name, most)
    separator = named_separator(given) if given else find_separator(text, name, square, options.get("decimal"))
    lines = text.split("\n")
    width = 1 + max(len(line.split()) - 1 if separator == " " else line.count(separator) for line in lines)
    _require_size(height, width, name, most)
    if '"' in text:  # a quoted cell may hold a line end, so that a row is wider than any line
        width = max(width, *(row.count(separator) + 1 for row in re.sub(r'"[^"]*"', "", text).split("\n")))
    try:
        frame = pd.read_csv(
            io.StringIO(separator.join(["_"] * width) + "\n" + text),  # this header fixes the number of columns
            sep=r"\s+" if separator == " " else separator,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except ValueError as error:
        cause = "a quotation mark is never closed" if "EOF inside string" in str(error) else str(error).strip()
        raise ModelError(f"{name}: cannot be split into cells: {cause}") from None
    cells = np.frompyfunc(str.strip, 1, 1)(frame.fillna("").to_numpy(object))
    return cells, "" if separator == ONE_COLUMN else separator


def _without_markup(text: str, name: str, square: bool) -> str:
    """Blank out comments and the rule under a Markdown header. Each line keeps its number."""
    if "---" in text:
        text = re.sub(r"(?m)^(?=.*\|)(?=.*---)[-|: ]+$", "", text)
    if "#" not in text:
        return text
    first_line = re.search(r"(?m)^[^#\n]", text)
    if first_line is None:
        text = re.sub(r"(?m)^#[#>]", "", text)  # R's output, as knitr prints it
    if record := re.search(r"(?m)^# +-?\d[-\d.,;\t ]*$", text):
        notices.warning(f"{name}: lines that start with #, such as {record[0][:30]!r}, were left out")

    def kept(comment: re.Match[str]) -> str:
        if not re.search(r"\b\d", comment[0]):
            return comment[1] or ""  # it may be the header, as NumPy writes it
        is_title = not square and first_line is not None and comment.start() < first_line.start()
        unit = UNIT_IN_TITLE.search(comment[0]) if is_title else None
        return f"({unit[1]})" if unit else ""

    return re.sub(r"(?m)^#(?: (.*))?$", kept, text)


def _slices(cell_range: str | None, name: str) -> tuple[slice, slice]:
    if cell_range is None:
        return slice(0, None), slice(0, None)
    match = _RANGE.fullmatch(re.sub(r"[$\s]", "", cell_range).upper())
    if not match:
        raise ModelError(f"{name}: range {cell_range!r} is not written like B2:G7")
    left, top, right, bottom = match.groups() if match[3] else match.groups()[:2] * 2
    first, last = (sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(letters))) for letters in (left, right))
    return slice(int(top or 1) - 1, int(bottom) if bottom else None), slice(first - 1, last)

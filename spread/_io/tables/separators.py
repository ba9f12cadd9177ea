"""Finding what separates the cells of a text table."""

import csv
import itertools
import re

from spread._errors import ModelError
from spread._io.tables.values import MEASURE, CellKind, kind_of

ONE_COLUMN = "\x1f"  # a character that no table holds
_IN_ORDER_OF_PREFERENCE = ("\t", ";", ",", "|", " ")
_R_INDEX = re.compile(r"(?m)^[#> ]*(?:\[1,\] |\[,1\](?: |$))")  # as R prints a matrix
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": ONE_COLUMN}


def named_separator(given: str) -> str:
    separator = _BY_NAME.get(given, given)
    if not isinstance(separator, str) or len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
        raise ModelError(f"separator: expected one character, or tab, space or none; not {given!r}")
    return separator


def find_separator(text: str, name: str, square: bool, decimal: str | None) -> str:
    """The separator that leaves the most digits in cells that are numbers or dates. `square`: it is a matrix."""
    if _R_INDEX.search(text[:400_000]):
        return " "
    lines = list(itertools.islice((line[:20_000] for line in text[:400_000].split("\n") if line.strip()), 200))
    rows = {mark: [_split(line, mark) for line in lines] for mark in (*_IN_ORDER_OF_PREFERENCE, ONE_COLUMN)}
    scores = {mark: sum(_score(row, mark) for row in rows[mark]) for mark in rows}
    is_one_column = 2 * sum(_is_one_value(line.strip()) for line in lines) >= len(lines)
    if _is_column_of_measures(lines, rows[","]):
        return ONE_COLUMN
    if is_one_column or any(_is_headed_table(rows[mark]) for mark in ";,|"):
        scores[" "] = 0  # the spaces are within cells
    if not any(scores.values()):
        scores = {mark: sum(len(row) > 1 for row in rows[mark]) for mark in rows}
        scores[ONE_COLUMN] = len(lines) // 2
    best = max(scores, key=scores.__getitem__)
    pairs = [row for row in rows[","] if len(row) == 2 and all(cell.lstrip("-").isdigit() for cell in row)]
    if pairs and best in (",", ONE_COLUMN) and _could_be_one_column(lines, rows[","]):
        if square or decimal:
            return ONE_COLUMN if decimal == "," else ","
        return _comma_or_decimal(lines, rows[","], name)
    return best


def _is_one_value(text: str) -> bool:
    return kind_of(text) == CellKind.NUMBER or bool(MEASURE.fullmatch(text))


def _is_column_of_measures(lines: list[str], rows: list[list[str]]) -> bool:
    """Lines such as 12,5 km, unless a header of two cells shows that the comma separates."""
    measures = [at for at, line in enumerate(lines) if MEASURE.fullmatch(line.strip())]
    if not measures or 2 * len(measures) < len(lines) or any("\t" in lines[at].strip() for at in measures):
        return False
    return not (measures[0] and len(rows[measures[0] - 1]) == len(rows[measures[0]]) > 1)


def _split(line: str, mark: str) -> list[str]:
    line = line.replace("\t", " ").strip() if mark == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]


def _score(row: list[str], mark: str) -> int:
    if len(row) == 1 and mark != ONE_COLUMN:
        return 0
    is_value = [kind_of(cell) >= CellKind.DATE for cell in row]
    if mark == " " and any(re.search("[,;]", cell) for cell, value in zip(row, is_value, strict=True) if not value):
        return 0  # the spaces are within the cells of another separator
    return sum(sum(map(str.isdigit, cell)) for cell in itertools.compress(row, is_value))


def _is_headed_table(rows: list[list[str]]) -> bool:
    """Whether some row of single words is as wide as all that follow it."""
    width = len(rows[-1])
    body = list(itertools.takewhile(lambda row: len(row) == width, reversed(rows)))
    return width > 1 and any(
        all(kind_of(cell) == CellKind.WORD and " " not in cell for cell in row) for row in body[1:]
    )


def _could_be_one_column(lines: list[str], rows: list[list[str]]) -> bool:
    return all(
        kind_of(line.strip()) == CellKind.NUMBER
        for line, row in zip(lines, rows, strict=True)
        if kind_of(row[0]) == CellKind.NUMBER and len(row) > 1
    )


def _comma_or_decimal(lines: list[str], rows: list[list[str]], name: str) -> str:
    """Lines such as 12,5 are one number or two. The header decides, if the lines are consistent with it."""
    first = next(at for at, row in enumerate(rows) if kind_of(row[0]) == CellKind.NUMBER)
    body = [row for row in rows[first:] if kind_of(row[0]) == CellKind.NUMBER]
    like_fractions = any(len(row) == 1 or re.match(r"0\d", row[1]) for row in body)
    numbered = [row[0] for row in body] == [str(number + 1) for number in range(len(body))]
    header = rows[first - 1] if first else []
    if len(header) == 2 and not like_fractions and ", " not in lines[first - 1]:
        return ","
    if (len(header) == 1 and not numbered) or (len(header) != 2 and like_fractions):
        return ONE_COLUMN
    example = next(",".join(row) for row in body if len(row) == 2)
    raise ModelError(
        f"{name}: {example!r} could be two numbers, or one with a decimal comma; "
        'give separator = "," or decimal = "," (--separator, --decimal)'
    )

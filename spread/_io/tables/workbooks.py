"""The cells of one worksheet of an .xlsx file, as text."""

import datetime
import io
import posixpath
import re
import unicodedata
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

from spread._errors import ModelError, unknown
from spread._io.tables.units import SPATIAL_UNIT
from spread._io.tables.values import UNIT, CellKind, kind_of, with_narrow_numbers

MOST_UNPACKED_BYTES = 100_000_000
_MOST_CELLS = 2_000_000
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_UNIT_IN_FORMAT = re.compile(rf'[#0,.]+(?:\\? )?" ?({SPATIAL_UNIT})"', re.IGNORECASE)  # as in 0.0 "km"


def read_worksheet(content: bytes, name: str, sheet: str | int | None, decimal: str) -> list[list[str]]:
    """Rows from the first, each from column A. `sheet` is a name or a number from 1; by default, the one with data."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise ModelError(
                    f"{name}: unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e6:g} MB; save the sheet as CSV"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
            title = _chosen(values.worksheets, name, sheet)
            awaits_calculation, merged = _markup(content, title)
            rows = _rows(values[title], formulas[title], name, decimal, awaits_calculation)
            return _with_merged_values(rows, merged)
    except ModelError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ModelError(f"{name}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV") from None


def _chosen(worksheets: list[Any], name: str, sheet: str | int | None) -> str:
    titles = [worksheet.title for worksheet in worksheets]
    for worksheet in worksheets:
        worksheet.reset_dimensions()  # some programs record a wrong size, and the rest would be cut off
    if sheet is None:
        holding = [each.title for each in worksheets if _holds_numbers(each)]
        if len(holding) > 1:
            raise ModelError(f"{name}: several sheets hold numbers ({', '.join(holding)}); give sheet (--sheet)")
        return (holding or titles)[0]
    for title in titles:
        if title.strip().casefold() == str(sheet).strip().casefold():
            return title
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise ModelError(f"{name}: {unknown('sheet', sheet, titles)}")


def _holds_numbers(worksheet: Any) -> bool:
    return any(
        isinstance(value, int | float) or (isinstance(value, str) and value.replace(",", "").replace(".", "").isdigit())
        for row in worksheet.iter_rows(values_only=True)
        for value in row
    )


def _markup(content: bytes, title: str) -> tuple[bool, list[str]]:
    """Whether the workbook asks to be calculated when it is opened, and the merged ranges of one sheet.

    openpyxl reports the first as true where the file does not say, and the second not at all when it streams.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def parts_linked_from(part: str) -> list[tuple[dict[str, str], str]]:
            folder, file = posixpath.split(part)
            links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
            paths = (posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])) for link in links)
            return [(link.attrib, path.lstrip("/")) for link, path in zip(links, paths, strict=True)]

        main = next(path for link, path in parts_linked_from("") if link["Type"].endswith("/officeDocument"))
        book = ElementTree.fromstring(archive.read(main))
        entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == title)
        key = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
        sheet = archive.read(next(path for link, path in parts_linked_from(main) if link["Id"] == key))
    awaits = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
    return awaits, [cells.decode() for cells in _MERGED.findall(sheet)]


def _with_merged_values(rows: list[list[str]], merged: list[str]) -> list[list[str]]:
    """Repeat a merged value in each record that it spans. Only a number spreads sideways: a title or a header stays."""
    from openpyxl.utils import range_boundaries

    if not merged:
        return rows
    is_record = [not all(UNIT.fullmatch(cell) or not cell for cell in row) for row in rows]
    used = {column for row in rows for column, cell in enumerate(row) if cell}
    for cells in merged:
        left, top, right, bottom = (bound - 1 for bound in range_boundaries(cells))
        if top >= len(rows) or left >= len(rows[top]):
            continue
        value = rows[top][left]
        columns = [left, *(at for at in used if left < at <= right)] if kind_of(value) == CellKind.NUMBER else [left]
        for row in range(top, min(bottom + 1, len(rows))):
            for column in columns if is_record[row] else ():
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = value
    return rows


def _rows(values: Any, formulas: Any, name: str, decimal: str, awaits_calculation: bool) -> list[list[str]]:
    formulas.reset_dimensions()
    rows: list[list[str]] = []
    count = 0
    for computed, typed in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        count += len(computed)
        if count > _MOST_CELLS:
            raise ModelError(f"{name}: more than the limit of {_MOST_CELLS:,} cells a sheet; save it as CSV")
        row = [
            _cell_text(cell, formula, decimal, awaits_calculation)
            for cell, formula in zip(computed, typed, strict=True)
        ]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _cell_text(cell: Any, typed: Any, decimal: str, awaits_calculation: bool) -> str:
    """A formula that was never calculated stays as text, so that it is reported and not taken for a blank or 0."""
    formula = getattr(typed, "text", typed)  # an array formula is an object
    # Libraries that cannot calculate store no value, or store 0 and leave the calculation to the next spreadsheet.
    has_no_value = cell.data_type == "n" and (cell.value is None or (awaits_calculation and cell.value == 0))
    if has_no_value and isinstance(formula, str):
        return formula
    is_number = cell.data_type == "n" and cell.value is not None
    unit = _UNIT_IN_FORMAT.fullmatch(cell.number_format or "") if is_number else None
    return _as_text(cell.value, decimal) + (f" {unit[1]}" if unit else "")


def _as_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else with_narrow_numbers(unicodedata.normalize("NFC", str(value)).strip())

"""The cells of one worksheet of an .xlsx file, as text."""

import datetime
import io
import unicodedata
import warnings
import zipfile
from typing import Any

from spread._errors import ModelError, unknown
from spread._io.values import with_narrow_numbers

MOST_UNPACKED_BYTES = 100_000_000
_MOST_CELLS = 2_000_000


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
            return _rows(values[title], formulas[title], name, decimal)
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


def _rows(values: Any, formulas: Any, name: str, decimal: str) -> list[list[str]]:
    formulas.reset_dimensions()
    rows: list[list[str]] = []
    count = 0
    for computed, typed in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        count += len(computed)
        if count > _MOST_CELLS:
            raise ModelError(f"{name}: more than the limit of {_MOST_CELLS:,} cells a sheet; save it as CSV")
        # A formula that was never calculated stays as text, so that it is reported and not taken for a blank.
        row = [
            _as_text(formula if cell.value is None and cell.data_type == "n" else cell.value, decimal)
            for cell, formula in zip(computed, typed, strict=True)
        ]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _as_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else with_narrow_numbers(unicodedata.normalize("NFC", str(value)).strip())

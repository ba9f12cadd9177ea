"""Results as CSV: the one table that best stands for variables of many shapes, written a block of rows at a time."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spread._io.results.json_text import status_words
from spread._study.result_shape import LISTING_VERBS, listed_rows, set_dims

_ROW_DIMS = ("time", "y", "x", "point", "bifurcation")  # never spread over columns
_MOST_COLUMNS_PER_VARIABLE = 1000
_SIMULATED = ("density", "front", "final")  # the first of these that a run has determines the rows
_CELLS_AT_ONCE = 200_000
_MONTH = "(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)"
_NOT_TEXT_TO_A_SPREADSHEET = re.compile(
    rf"""\s*[=+\-@].* | [\t\r].*                 # a formula
       | \d{{1,2}}([-/:]\d+){{1,2}}              # the age class 1-2, as a date
       | {_MONTH}[- ]?\d+ | \d+[- ]?{_MONTH}     # the site MAR1, likewise
       | 0\d+ | \d+e\d+ | \d{{16,}}              # the plots 007 and 2E5, as numbers
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


class CsvLayout(NamedTuple):
    rows: tuple[str, ...]  # a row for each combination of these dimensions; all others are spread over columns
    coords: list[str]
    variables: list[str]
    left_out: list[str]


def csv_layout(result: xr.Dataset) -> CsvLayout:
    """A sweep has one row per set. A single run has a row for each time, place or other thing that it lists."""
    outer = set_dims(result)
    per_set = [str(name) for name, variable in result.data_vars.items() if set(outer) <= set(variable.dims)]
    rows, verb = outer, result.attrs.get("verb")
    only_status = all(name == "status" or not _fits(result[name], outer) for name in per_set)
    if only_status or verb in LISTING_VERBS or (not outer and verb not in ("speed", "threshold")):
        rows += _listed_dims(result, per_set, outer)
    variables = [name for name in per_set if _fits(result[name], rows)]
    coords = [str(name) for name, coordinate in result.coords.items() if set(coordinate.dims) <= set(rows)]
    first = [dim for dim in rows if dim in coords or dim != "set"]
    return CsvLayout(
        rows,
        first + sorted((name for name in coords if name not in first), key=lambda k: "swept" in result[k].attrs),
        variables,
        [str(name) for name in result.data_vars if name not in variables],
    )


def _listed_dims(result: xr.Dataset, names: list[str], outer: tuple[str, ...]) -> tuple[str, ...]:
    across = {*outer, "stage", *(("patch",) if result.attrs.get("verb") in LISTING_VERBS else ())}
    for name in [*(name for name in _SIMULATED if name in names), *names]:
        if dims := tuple(str(dim) for dim in result[name].dims if dim not in across):
            return dims
    return ()


def _fits(variable: xr.DataArray, rows: tuple[str, ...]) -> bool:
    across = {dim: size for dim, size in variable.sizes.items() if dim not in rows}
    if across and variable.attrs.get("detail"):
        return False
    return across.keys().isdisjoint(_ROW_DIMS) and math.prod(across.values()) <= _MOST_COLUMNS_PER_VARIABLE


def as_text(label: str) -> str:
    """A label that a spreadsheet would run or convert gets the apostrophe that marks text there."""
    return f"'{label}" if _NOT_TEXT_TO_A_SPREADSHEET.fullmatch(label) else label


def write_csv(result: xr.Dataset, path: Path) -> None:
    layout = csv_layout(result)
    shape = tuple(result.sizes[dim] for dim in layout.rows)
    columns = [column for name in layout.coords + layout.variables for column in _columns(result[name], layout.rows)]
    heads = [as_text(head) for head, _, _ in columns]
    words = itertools.chain(heads, *(values.flat for _, _, values in columns if values.dtype.kind == "O"))
    # Excel takes a file for UTF-8 only if it has a byte-order mark, which some other readers mishandle.
    encoding = "utf-8" if all(map(str.isascii, words)) else "utf-8-sig"
    listed = listed_rows(result, layout.rows)
    count, step = math.prod(shape) if listed is None else len(listed), max(1, _CELLS_AT_ONCE // max(len(columns), 1))
    with path.open("w", encoding=encoding, newline="") as file:
        pd.DataFrame(columns=heads).to_csv(file, index=False, lineterminator="\r\n")
        for start in range(0, count, step):
            rows = np.arange(start, min(start + step, count)) if listed is None else listed[start : start + step]
            at = dict(zip(layout.rows, np.unravel_index(rows, shape) if shape else (), strict=True))
            block = {
                number: _cells(head, np.broadcast_to(values[tuple(at[dim] for dim in dims)], rows.shape))
                for number, (head, dims, values) in enumerate(columns)
            }
            pd.DataFrame(block).to_csv(file, header=False, index=False, lineterminator="\r\n")


def _cells(head: str, values: np.ndarray) -> np.ndarray:
    return status_words(values) if head == "status" else values


def _columns(variable: xr.DataArray, rows: tuple[str, ...]) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Each column's head, the dimensions of the rows that it varies along, and its values on those."""
    down = [dim for dim in rows if dim in variable.dims]
    across = [dim for dim in variable.dims if dim not in rows]
    values = variable.transpose(*down, *across).values
    if values.dtype.kind in "UO":
        values = np.array([as_text(str(word)) for word in values.flat], dtype=object).reshape(values.shape)
    for position in itertools.product(*(enumerate(variable[dim].values) for dim in across)):
        suffix = "".join(f"[{label}]" for _, label in position)
        at: tuple[Any, ...] = (..., *(index for index, _ in position))
        column = values[at]
        if values.dtype.kind == "c":
            yield f"{variable.name}_real{suffix}", down, column.real
            yield f"{variable.name}_imaginary{suffix}", down, column.imag
        else:
            yield f"{variable.name}{suffix}", down, column

"""Designs: which parameter sets a sweep holds. A product of lists is never written out in full."""

import math
from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spread._errors import ModelError, unknown
from spread._memory import require_memory

MOST_SETS = 10**9
# Bytes per set for the smallest results, and per swept value with its copies and its entry in an index.
_LEAST_RESULT_BYTES, _VALUE_BYTES = 32, 40
LABEL_HEADS = ("set", "id", "label", "name")  # these label a table's rows even when they hold numbers


@dataclass(frozen=True, eq=False)
class Design:
    """Where a value was missing or infinite, `columns` holds a placeholder, so that verbs see only finite numbers."""

    columns: dict[str, np.ndarray]
    is_table: bool = False  # one row per set; otherwise the product of the columns
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # what a table calls its rows
    with_gaps: dict[str, np.ndarray] | None = None  # the columns as given, if they needed placeholders

    @property
    def given(self) -> dict[str, np.ndarray]:
        return self.with_gaps or self.columns

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(column) for column in self.columns.values())
        return lengths[:1] if self.is_table else lengths

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def take(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The swept values of the sets at `rows`."""
        if self.is_table or len(self.columns) < 2:
            return {name: column[rows] for name, column in self.columns.items()}
        positions = np.unravel_index(rows, self.shape)
        return {name: column[at] for (name, column), at in zip(self.columns.items(), positions, strict=True)}

    def incomplete(self) -> np.ndarray:
        """(sets,): whether each set lacks a value."""
        lacking = np.zeros(self.shape, dtype=bool)
        for axis, column in enumerate(self.given.values()):
            np.moveaxis(lacking, 0 if self.is_table else axis, 0)[~np.isfinite(column)] = True
        return lacking.ravel()


def require_sane_count(lengths: Collection[int], place: str = "over", table_columns: int = 0) -> None:
    """Refuse too large a product of lists. If it will be written out as a table, give `table_columns`."""
    count = math.prod(lengths)
    if count > MOST_SETS:
        factors = " x ".join(f"{n:,}" if n < 10**15 else f"about 1e{math.log10(n):.0f}" for n in lengths)
        raise ModelError(f"{place}: {factors} sets are too many (the most is {MOST_SETS:,}); use fewer values")
    values = table_columns * count or sum(lengths)
    require_memory(_LEAST_RESULT_BYTES * count + _VALUE_BYTES * values, f"{place}: {count:,} sets", "use fewer values")


def build_design(over: Any, parameters: Collection[str] = ()) -> Design:
    """The design that `over=` describes: nothing (one set), a dict of lists, or a DataFrame.

    A DataFrame's index and its columns of text label the sets, unless they are named as `parameters`.
    """
    if over is None:
        return Design({})
    if isinstance(over, pd.DataFrame):
        return _with_placeholders(_table(over, parameters))
    if not isinstance(over, Mapping):
        raise ModelError(f"over: expected a dict of lists or a DataFrame, not {type(over).__name__}")
    require_sane_count([_length(values) for values in over.values()])
    return _with_placeholders(Design({str(name): _column(name, values) for name, values in over.items()}))


def _length(values: Any) -> int:
    if isinstance(values, range):  # `len` overflows on the longest
        return max(1, -((values.start - values.stop) // values.step))
    return max(1, len(values)) if isinstance(values, Sized) and getattr(values, "ndim", 1) > 0 else 1


def _column(name: object, values: Any) -> np.ndarray:
    try:
        if isinstance(values, range):  # NumPy would first make a Python number of each value
            values = float(values.start) + float(values.step) * np.arange(len(values))
        given = np.atleast_1d(np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values)
        if given.dtype.kind in "cmM":
            raise TypeError
        column = (np.where(pd.isna(given), np.nan, given) if given.dtype == object else given).astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"over: the values of {name} must be a list of numbers{_first_word(values)}") from None
    if column.ndim != 1 or not column.size:
        raise ModelError(f"over: {name} needs a flat list of at least one number")
    return column


def _first_word(values: Any) -> str:
    for row, cell in enumerate(values if isinstance(values, list | tuple | pd.Series) else (), start=1):
        if isinstance(cell, str) and pd.isna(pd.to_numeric(cell, errors="coerce")):
            return f"; row {row} has {cell[:40]!r}"
    return ""


def _table(frame: pd.DataFrame, parameters: Collection[str]) -> Design:
    if not len(frame):
        raise ModelError("over: the table has no rows")
    columns, labels = {}, {}
    index = frame.index
    numbered = index.name is None and index.equals(pd.RangeIndex(len(frame)))
    levels = [] if numbered else [index.get_level_values(level) for level in range(index.nlevels)]
    unnamed = "set" if len(levels) == 1 else "level_{}"
    heads = [str(head) for head in frame.columns]
    for number, level in enumerate(levels):
        name = unnamed.format(number) if level.name is None else str(level.name)
        if name in heads:
            continue
        if name in parameters and level.name is not None:
            columns[name] = _column(name, level.to_series())
        else:
            labels[name] = _label(level.to_series())
    for name, (_, cells) in zip(heads, frame.items(), strict=True):
        if heads.count(name) > 1:
            raise ModelError(f"over: the table has two columns named {name}")
        if name not in parameters and (name.lower() in LABEL_HEADS or _is_text(cells)):
            labels[name] = _label(cells)
        elif parameters and name not in parameters:
            raise ModelError(f"over: {unknown('parameter', name, parameters)} (head a column of labels 'label')")
        else:
            columns[name] = _column(name, cells)
    if not columns:
        raise ModelError("over: the table has no column of numbers; head each column with a parameter's name")
    return Design(columns, is_table=True, labels=labels)


def _is_text(cells: pd.Series) -> bool:
    """Whether no cell is a number. A mixed column is a parameter's with a typing error, and is not a label."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "M"
    return bool(pd.to_numeric(cells.astype(object), errors="coerce").isna().all())


def _label(cells: pd.Series) -> np.ndarray:
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biufM":
        return cells.to_numpy(copy=True)
    return np.array(["" if cell is None else str(cell) for cell in cells.astype(object).where(cells.notna(), None)])


def _with_placeholders(design: Design) -> Design:
    usable = {name: np.isfinite(column) for name, column in design.columns.items()}
    if all(flags.all() for flags in usable.values()):
        return design
    if design.is_table:  # borrow a whole row, since a mixture of two might be a far harder problem
        complete = ~design.incomplete()
        usable = dict.fromkeys(usable, complete) if complete.any() else usable
    filled = {
        name: np.where(usable[name], column, column[usable[name].argmax()] if usable[name].any() else 1.0)
        for name, column in design.columns.items()
    }
    return Design(filled, design.is_table, design.labels, with_gaps=design.columns)

"""Designs: which parameter sets a sweep holds. A product of lists is never written out in full."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spread._errors import ModelError


@dataclass(frozen=True, eq=False)
class Design:
    columns: dict[str, np.ndarray]
    is_table: bool = False  # one row a set; otherwise the product of the columns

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


def design_of(over: Any) -> Design:
    """The design that `over=` describes: nothing (one set), a dict of lists, or a DataFrame."""
    if over is None:
        return Design({})
    if not isinstance(over, Mapping | pd.DataFrame):
        raise ModelError(f"over: expected a dict of lists or a DataFrame, not {type(over).__name__}")
    columns = {str(name): _column(name, values) for name, values in over.items()}
    return Design(columns, is_table=isinstance(over, pd.DataFrame))


def _column(name: object, values: Any) -> np.ndarray:
    try:
        column = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"over: the values of {name} must be numbers") from None
    if column.ndim != 1 or not column.size:
        raise ModelError(f"over: {name} needs a flat list of at least one number")
    return column

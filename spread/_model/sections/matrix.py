"""`lifecycle.matrix`: rates as a projection matrix, column = from."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from spread._errors import ModelError
from spread._model.formula import finite_number, parse
from spread._model.section import MayDependOn, ScopedFormula, Section


def _read_rows(given: Any) -> list[list[float | ScopedFormula]]:
    if not isinstance(given, list) or not given or not all(isinstance(row, list) for row in given):
        raise ModelError("expected rows of rates, as [[0, 2], [0.5, 0.1]]; spread.load reads a matrix file")
    rows: list[list[float | ScopedFormula]] = []
    for row_number, row in enumerate(given, start=1):
        if len(row) != len(given):
            raise ModelError(f"not square: it has {len(given)} rows, and row {row_number} has {len(row)} entries")
        rows.append([])
        for column_number, cell in enumerate(row, start=1):
            try:
                is_number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
                rows[-1].append(finite_number(cell) if is_number else ScopedFormula(parse(cell), MayDependOn.DENSITY))
            except ModelError as error:
                raise ModelError(f"row {row_number}, column {column_number}: {error}") from None
    return rows


class MatrixPart(Section):
    """One of the matrices that add up to the life cycle."""

    rates: Annotated[list[list[float | ScopedFormula]], PlainValidator(_read_rows)]
    stages: list[str] | None = None  # the labels of its rows and columns
    kernel: str | None = None

    @property
    def size(self) -> int:
        return len(self.rates)

    def entries(
        self, stages: tuple[str, ...], place: str
    ) -> Iterator[tuple[tuple[int, int], float | ScopedFormula, str]]:
        """Each entry that is not zero: its (to, from) among `stages`, its rate and its place."""
        if self.size != len(stages) or len(self.stages or stages) != self.size:
            raise ModelError(f"{place}: it has {self.size} rows, and there are {len(stages)} stages")
        order = self._order(stages, place)
        for row, column in np.ndindex(self.size, self.size):
            rate = self.rates[row][column]
            if rate != 0:
                yield (order[row], order[column]), rate, f"{place}, row {row + 1}, column {column + 1}"

    def _order(self, stages: tuple[str, ...], place: str) -> list[int]:
        """The index in `stages` of each row: by name, or by position if the stages rename the matrix's labels."""
        labels = self.stages or stages
        if set(labels) == set(stages):
            return [stages.index(label) for label in labels]
        for position, label in enumerate(labels):
            if label in stages and stages.index(label) != position:
                raise ModelError(
                    f"{place}: its labels ({', '.join(labels)}) match only some of the stages "
                    f"({', '.join(stages)}), and in another order; make them agree"
                )
        return list(range(self.size))


def as_parts(given: Any) -> Any:
    """A matrix in any accepted form, as a list of parts."""
    if isinstance(given, Mapping):
        return [given]
    if isinstance(given, list) and given and all(isinstance(part, Mapping) for part in given):
        return given
    return [{"rates": given}]

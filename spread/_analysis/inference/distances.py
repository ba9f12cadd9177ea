"""Dispersal distances, from a list or from a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spread._analysis.inference import columns
from spread._errors import ModelError

MOST_DISTANCES = 1_000_000
_DISTANCE = ("distance", "distances", "dist", "displacement")
_COUNT = ("count", "counts", "frequency", "freq", "n", "number", "seeds", "individuals", "recaptures")


class Distances(NamedTuple):
    values: np.ndarray  # one an individual
    header: str
    missing: int  # records that had no distance


def distances_of(given: Any, column: str | None = None, counts: str | None = None) -> Distances:
    """`counts` is the column that says how many individuals went each distance."""
    if not isinstance(given, pd.DataFrame | pd.Series | dict):
        if isinstance(given, str) or np.ndim(given) != 1:
            raise ModelError("distances: expected a flat list or a table; spread.read_table reads a file")
        given = {"distance": given}
    table = columns.as_table(given, "distances")
    counts = counts and columns.named(table, counts)
    head = columns.named(table, column) if column else _likely(table, counts)
    values = columns.numbers_in(table, head)
    for row in np.flatnonzero(values < 0)[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: the distance is {values[row]:g}; it cannot be negative")
    present = ~np.isnan(values)
    repeats = np.where(present, columns.numbers_in(table, counts) if counts else 1, 0)
    for row in np.flatnonzero(~((repeats >= 0) & (repeats == np.round(repeats))))[:1]:
        raise ModelError(f"column {counts!r}, record {row + 1}: a count is a whole number, not {repeats[row]:g}")
    if repeats.sum() > MOST_DISTANCES:
        raise ModelError(f"{repeats.sum():,.0f} distances are more than the limit of {MOST_DISTANCES:,}")
    return Distances(np.repeat(values, repeats.astype(int)), head, int(np.count_nonzero(~present)))


def _likely(table: pd.DataFrame, counts: str | None) -> str:
    others = [head for head in table if head != counts]
    numeric = [head for head in columns.measured(table) if head != counts]
    found = columns.mentioning(others, _DISTANCE) or numeric or others
    if len(found) != 1:
        raise ModelError(f"which column holds the distances ({', '.join(found)})? Give column (--column)")
    tallies = [head for head in columns.mentioning(numeric, _COUNT) if head != found[0]]
    if tallies and not counts:
        raise ModelError(
            f"does the column {tallies[0]!r} count the individuals at each distance? "
            f'If so give counts = "{tallies[0]}" (--counts), and if not, column = "{found[0]}" (--column)'
        )
    return found[0]

"""Dispersal distances, from a list or from a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spread._errors import ModelError, notices
from spread._io.tables import columns

MOST_DISTANCES = 1_000_000
_DISTANCE = ("distance", "distances", "dist", "displacement")
_COUNT: tuple[str, ...] = ("count", "counts", "frequency", "freq", "n", "number", "seeds", "individuals", "recaptures")
_COUNT += ("recaptured", "caught", "captured", "captures", "catch", "recovered", "trapped", "abundance", "tally")
_SHARE = ("weight", "weights", "proportion", "share", "percent", "percentage", "fraction", "probability", "density")
_EFFORT = ("traps", "effort", "area", "nights", "quadrats")


class Distances(NamedTuple):
    values: np.ndarray  # one per individual
    header: str
    missing: int  # records that had no distance


def extract_distances(given: Any, column: str | None = None, counts: str | None = None) -> Distances:
    """`counts` is the column that says how many individuals went each distance."""
    if not isinstance(given, pd.DataFrame | pd.Series | dict):
        if isinstance(given, str) or np.ndim(given) != 1:
            raise ModelError("distances: expected a flat list or a table; spread.read_table reads a file")
        given = {"distance": given}
    table = columns.as_table(given, "distances")
    counts = counts and columns.named(table, counts)
    head = columns.named(table, column) if column else _guess_distance_column(table, counts)
    values = columns.numbers_in(table, head)
    for row in np.flatnonzero(values < 0)[:1]:
        raise ModelError(f"column {head!r}, record {row + 1}: the distance is {values[row]:g}; it cannot be negative")
    present = ~np.isnan(values)
    repeats = np.where(present, columns.numbers_in(table, counts) if counts else 1, 0)
    for row in np.flatnonzero(~((repeats >= 0) & (repeats == np.round(repeats))))[:1]:
        raise ModelError(f"column {counts!r}, record {row + 1}: a count is a whole number, not {repeats[row]:g}")
    if repeats.sum() > MOST_DISTANCES:
        raise ModelError(f"{repeats.sum():,.0f} distances are more than the limit of {MOST_DISTANCES:,}")
    header = columns.with_its_unit(table, head)
    if unused := [other for other in _other_measurements(table, head) if other != counts]:
        notices.warning(f"the distances are the column {head!r}; other numbers were not used: {', '.join(unused)}")
    return Distances(np.repeat(values, repeats.astype(int)), header, int(np.count_nonzero(~present)))


def _other_measurements(table: pd.DataFrame, head: str) -> list[str]:
    """The other columns that measure something."""
    return [
        other for other in columns.measured(table) if other != head and not columns.identifies_records(table, other)
    ]


def _guess_distance_column(table: pd.DataFrame, counts: str | None) -> str:
    others = [head for head in table if head != counts]
    numeric = [head for head in columns.measured(table) if head != counts]
    found = columns.mentioning(others, _DISTANCE) or numeric or others
    if len(found) != 1:
        raise ModelError(f"which column holds the distances ({', '.join(found)})? Give column (--column)")
    beside = [head for head in _other_measurements(table, found[0]) if head != counts]
    for effort in columns.mentioning(beside, _EFFORT) if counts else ():
        raise ModelError(
            f"the column {effort!r} looks like the effort at each distance, and catches in traps are not a sample of "
            "distances. Multiply each count by the area of its ring over the area trapped, and round it; "
            f'or, to use the counts as they are, give column = "{found[0]}" (--column)'
        )
    tallies = columns.mentioning(beside, _COUNT) or [head for head in beside if _may_count(table, head, found[0])]
    if tallies and not counts:
        raise ModelError(
            f"does the column {tallies[0]!r} count the individuals at each distance? "
            f'If so give counts = "{tallies[0]}" (--counts), and if not, column = "{found[0]}" (--column)'
        )
    return found[0]


def _may_count(table: pd.DataFrame, head: str, distances: str) -> bool:
    """Whether a column could hold counts, as in a frequency table that lists each distance once and in order."""
    listed, values = table[distances].dropna(), table[head].dropna()
    in_order = listed.is_unique and (listed.is_monotonic_increasing or listed.is_monotonic_decreasing)
    is_complete = not (values % 1).any()
    if is_complete and columns.mentioning([head], ("no", "nr", "num")):
        return True
    return bool(in_order and (values >= 0).all() and (is_complete or columns.mentioning([head], _SHARE)))

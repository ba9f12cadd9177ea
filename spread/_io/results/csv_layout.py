"""Which one table best stands for a result, whose variables have many shapes."""

import math
from typing import NamedTuple

import xarray as xr

from spread._study.result_shape import LISTING_VERBS, set_dims

_ROW_DIMS = ("time", "y", "x", "point", "bifurcation")  # never spread over columns
_MOST_COLUMNS_PER_VARIABLE = 1000
_SIMULATED = ("density", "front", "final")  # the first of these that a run has determines the rows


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

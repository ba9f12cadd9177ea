"""A result as readable tables."""

import numpy as np
import pandas as pd
import xarray as xr

from spread._io.results.json_text import status_words
from spread._status import Status
from spread._study.result_shape import listed_rows, set_dims, swept_names, with_units

_MOST_ROWS = 40
_MOST_COLUMNS = 12
_MOST_STAGES = 6
_TOO_LONG_TO_PRINT = {"time", "point", "x", "y"}


def report(result: xr.Dataset) -> str:
    """One table for each shape of variable that is small enough to read.

    The attribute `notes` is printed after them. A variable with the attribute `detail` is never printed.
    A note that begins with a status, as in `NOT_FOUND: ...`, takes the place of that status's usual advice.
    """
    outer = set_dims(result)
    result = _with_column_per_stage(result, outer)
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, variable in result.data_vars.items():
        if not variable.attrs.get("detail"):
            groups.setdefault(tuple(str(dim) for dim in variable.dims), []).append(str(name))
    blocks, left_out = [result.attrs.get("title", "")], []
    for dims, names in groups.items():
        if table := _table(result, dims, names, outer):
            blocks.append(table)
        else:
            left_out += [name for name in names if result[name].size]
    blocks += [_statuses(result), result.attrs.get("notes", "")]
    if left_out:
        blocks.append(f"Also in --out and --json: {', '.join(left_out)}")
    return "\n\n".join(block for block in blocks if block)


def _with_column_per_stage(result: xr.Dataset, outer: tuple[str, ...]) -> xr.Dataset:
    """Split `final` into one variable per stage, since it is the main result of a sweep of runs with no space."""
    final = result.get("final")
    if not outer or final is None or final.dims != (*outer, "stage") or final.sizes["stage"] > _MOST_STAGES:
        return result
    columns = {f"final[{stage}]": final.sel(stage=stage, drop=True) for stage in final["stage"].values}
    return result.assign(columns)[[*columns, *(name for name in result.data_vars if name != "final")]]


def _table(result: xr.Dataset, dims: tuple[str, ...], names: list[str], outer: tuple[str, ...]) -> str:
    size = result[names[0]].size
    if not dims:
        width = max(map(len, names))
        cells = {name: _cells(result[name])[0] for name in names}
        units = {name: result[name].attrs.get("units", "") * (cells[name] != "-") for name in names}
        return "\n".join(f"{name:<{width}}  {cells[name]} {units[name]}".rstrip() for name in names)
    if dims == outer:
        return _rows(result, dims, names)
    if _TOO_LONG_TO_PRINT.intersection(dims) or not size:
        return ""
    if set(outer) & set(dims):
        is_short = size <= _MOST_ROWS or listed_rows(result, dims) is not None
        return _rows(result, dims, names) if is_short and "stage" not in dims else ""
    if len(dims) == 1:
        return _rows(result, dims, names)
    if result[names[0]].shape[0] <= _MOST_ROWS and size <= _MOST_COLUMNS * result[names[0]].shape[0]:
        return "\n\n".join(_matrix(result[name]) for name in names)
    return ""


def _cells(variable: xr.DataArray) -> list[str]:
    values = variable.values.ravel()
    if variable.name == "status":
        return list(status_words(values))
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="auto"))
    if values.dtype.kind in "fc":
        return ["-" if np.isnan(value) else f"{(value if value.imag else value.real) + 0:.7g}" for value in values]
    return [str(value) for value in values]


def _rows(result: xr.Dataset, dims: tuple[str, ...], names: list[str]) -> str:
    shape, listed = result[names[0]].shape, listed_rows(result, dims)
    size = result[names[0]].size if listed is None else len(listed)
    shown = np.arange(size) if size <= _MOST_ROWS else np.r_[:10, size - 10 : size]
    shown = shown if listed is None else listed[shown]
    where = {dim: xr.DataArray(at, dims="_row") for dim, at in zip(dims, np.unravel_index(shown, shape), strict=True)}
    part = result[names].isel(where)
    keys = [dim for dim in dims if dim in part.coords]
    keys += [name for name in swept_names(part) if name not in keys and part[name].ndim][:_MOST_COLUMNS]
    lines = pd.DataFrame({with_units(part[name]): _cells(part[name]) for name in keys + names}).to_string(index=False)
    if size <= _MOST_ROWS:
        return lines
    head, tail = lines.splitlines()[:11], lines.splitlines()[11:]
    return "\n".join([*head, f"  ... {size - 20:,} more rows ...", *tail])


def _matrix(variable: xr.DataArray) -> str:
    rows, *rest = variable.dims
    columns = pd.MultiIndex.from_product([variable[dim].values for dim in rest], names=rest)
    cells = np.reshape(_cells(variable), (variable.shape[0], -1))
    frame = pd.DataFrame(cells, pd.Index(variable[rows].values, name=rows), columns)
    return f"{with_units(variable)}\n" + "\n".join(line.rstrip() for line in frame.to_string().splitlines())


def _statuses(result: xr.Dataset) -> str:
    if "status" not in result:
        return ""
    counts = np.bincount(result["status"].values.ravel(), minlength=len(Status))
    met = [status for status in Status if counts[status]]
    explained = {note.partition(":")[0] for note in result.attrs.get("notes", "").splitlines()}
    lines = [f"{status.name}: {status.advice}" for status in met if status.name not in {"OK", *explained}]
    if set_dims(result):
        lines.insert(0, f"{counts.sum():,} sets: " + ", ".join(f"{counts[s]:,} {s.name}" for s in met))
    return "\n".join(lines)

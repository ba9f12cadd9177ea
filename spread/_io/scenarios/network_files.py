"""The files that `[patches]` names: a matrix or an edge list for its network, and its coordinates."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spread._errors import ModelError, notices
from spread._io.scenarios.file_keys import FileKeys, MatrixKeys, names_a_file
from spread._io.tables.cells import read_content, split_into_cells
from spread._io.tables.columns import (
    identifies_records,
    measured,
    mentioning,
    named,
    numbers_in,
    require_same_unit,
    with_its_unit,
)
from spread._io.tables.matrices import read_matrix
from spread._io.tables.misspellings import likely_misspellings
from spread._io.tables.tables import read_table
from spread._io.tables.values import CellKind
from spread._model.scenario import plain
from spread._model.sections.networks import LAYOUTS

_FROM, _TO = ("from", "source", "origin"), ("to", "target", "destination")
_WEIGHT = ("weight", "share", "proportion", "fraction", "probability")
_X, _Y, _NAME = ("x", "easting"), ("y", "northing"), ("name", "patch", "site", "label", "id")
_DEGREES = ("lon", "long", "longitude", "lat", "latitude")
_MOST_ROWS_ABOVE = 60
_MOST_MISSPELLINGS = 5


class _NetworkKeys(MatrixKeys):
    weight: str | None = None  # the header of an edge list's weights
    normalise: bool | None = None
    both_ways: bool | None = None


def with_network_files(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Changes `scenario` in place."""
    patches, units = scenario.get("patches"), scenario.get("units")
    if not isinstance(patches, dict):
        return scenario
    if names_a_file(patches.get("coordinates")):
        keys = FileKeys.of(patches["coordinates"], "patches.coordinates")
        try:
            read = _places(keys, folder, str(units.get("distance", "")) if isinstance(units, dict) else "")
        except ModelError as error:
            raise ModelError(f"patches.coordinates: {error}") from None
        patches |= read | ({"names": patches["names"]} if "names" in patches else {})
    if _names_a_network_file(patches.get("network"), folder):
        keys = _NetworkKeys.of(patches["network"], "patches.network")
        try:
            links = _edges(keys, folder, patches.get("names")) if _is_edge_list(keys, folder) else _matrix(keys, folder)
        except ModelError as error:
            raise ModelError(f"patches.network: {error}") from None
        patches["network"] = plain(links | {"normalise": keys.normalise, "both_ways": keys.both_ways})
    if "names" not in patches:  # with them, a misspelt patch is an error
        _announce_misspellings(patches.get("network"))
    return scenario


def _announce_misspellings(network: Any) -> None:
    lists = [network.get(key) for key in ("from", "to")] if isinstance(network, dict) else []
    ends = [end for given in lists if isinstance(given, list) for end in given if isinstance(end, str)]
    for rare, usual in islice(likely_misspellings(ends), _MOST_MISSPELLINGS):
        notices.warning(
            f"patches.network: {rare!r} and {usual!r} were read as two patches; "
            "if they are one, spell them alike, and if not, list patches.names"
        )


def _announce_unused(file: str, table: pd.DataFrame, used: list[str]) -> None:
    if unused := [head for head in measured(table) if head not in used and not identifies_records(table, head)]:
        notices.warning(f"{file}: these columns of numbers were not used: {', '.join(unused)}")


def _names_a_network_file(given: Any, folder: Path) -> bool:
    """A bare word is not a file but a layout such as chain, perhaps misspelt."""
    if isinstance(given, str):
        return given not in LAYOUTS and ("." in given or (folder / given).is_file())
    return names_a_file(given)


def _is_edge_list(keys: FileKeys, folder: Path) -> bool:
    path, options = keys.path(folder), keys.options
    sheet, cell_range = options.pop("sheet"), options.pop("range")
    try:
        grid = split_into_cells(read_content(path, options), path.name, sheet, cell_range, options)  # type: ignore[arg-type]
    except ModelError:
        return False  # the matrix reader takes more layouts, and has the same complaints
    for row in np.flatnonzero(grid.kinds.any(axis=1))[:_MOST_ROWS_ABOVE]:
        words = {cell.casefold() for cell in grid.cells[row, grid.kinds[row] == CellKind.WORD]}
        if words.intersection(_FROM) and words.intersection(_TO):
            return True
    return False


def _matrix(keys: MatrixKeys, folder: Path) -> dict[str, Any]:
    try:
        matrix = read_matrix(keys.path(folder), transpose=keys.transpose, **keys.options)
    except ModelError as error:
        hint = ". An edge list needs the headers from and to" if "square" in str(error) else ""
        raise ModelError(f"{error}{hint}") from None
    return {"rates": matrix.to_numpy()} | ({} if matrix.columns.dtype.kind == "i" else {"stages": list(matrix.columns)})


def _only(file: str, heads: Iterable[str]) -> str | None:
    found = list(heads)
    if len(found) > 1:
        raise ModelError(f"{file}: the columns {found[0]!r} and {found[1]!r} could mean the same; rename one")
    return found[0] if found else None


def _complete(file: str, cells: pd.Series) -> pd.Series:
    for record in np.flatnonzero(cells.isna())[:1]:
        raise ModelError(f"{file}: record {record + 1} has no {cells.name}")
    return cells


def _filled_numbers(file: str, table: pd.DataFrame, head: str) -> np.ndarray:
    _complete(file, table[head])
    return numbers_in(table, head)


def _patches(file: str, ends: pd.Series, names: set[str]) -> list[Any]:
    """The ends of edges as numbers, or as names in one spelling each."""
    keys = ends.str.normalize("NFKC").str.casefold()
    numbered = pd.to_numeric(keys, errors="coerce")
    if numbered.notna().any() and not ends.isin(names).all():
        for word in ends[~np.isfinite(numbered)]:
            raise ModelError(f"{file}: {word!r:.40} is among numbered patches; correct it, or list patches.names")
        return numbered.tolist()
    known = pd.Series(sorted(names), dtype=object)
    spelt = dict(zip(keys[::-1], ends[::-1], strict=True))
    spelt |= dict(zip(known.str.normalize("NFKC").str.casefold(), known, strict=True))
    return [end if end in names else spelt[key] for end, key in zip(ends, keys, strict=True)]


def _edges(keys: _NetworkKeys, folder: Path, names: Any) -> dict[str, Any]:
    if keys.transpose:
        raise ModelError("transpose is for a matrix; in an edge list, swap the headers")
    table = read_table(keys.path(folder), [keys.weight] if keys.weight else _WEIGHT, labels=_FROM + _TO, **keys.options)
    heads = [_only(keys.file, (head for head in words if head in table)) for words in (_FROM, _TO)]
    if None in heads:
        raise ModelError(f"{keys.file}: from and to must head the columns; give range to leave out what is above them")
    ends = pd.concat([_complete(keys.file, table[head]) for head in heads])
    patches = _patches(keys.file, ends, set(map(str, names)) if isinstance(names, list) else set())
    edges: dict[str, Any] = {"from": patches[: len(table)], "to": patches[len(table) :]}
    weight = named(table, keys.weight) if keys.weight else _only(keys.file, mentioning(table, _WEIGHT))
    if weight:
        _announce_unused(keys.file, table, [weight])
        return edges | {"weight": _filled_numbers(keys.file, table, weight)}
    for head in measured(table):
        raise ModelError(f"{keys.file}: is {head!r} the weight? Give weight = {head!r}, or range to leave it out")
    return edges


def _places(keys: FileKeys, folder: Path, unit: str) -> dict[str, Any]:
    table = read_table(keys.path(folder), _X + _Y, labels=_NAME, **keys.options)
    x, y = (_only(keys.file, mentioning(table, words)) for words in (_X, _Y))
    if x is None and mentioning(table, _DEGREES):
        raise ModelError(f"{keys.file}: degrees are not distances; project them, and head the columns x and y")
    others = [head for head in measured(table) if head != x]
    if x is None or (y is None and others):
        raise ModelError(f"{keys.file}: expected columns headed x and y (or x alone), not {', '.join(table.columns)}")
    axes = [x, y] if y else [x]
    for head in axes:
        require_same_unit(with_its_unit(table, head), unit)
    _announce_unused(keys.file, table, axes)
    places = {"coordinates": np.column_stack([_filled_numbers(keys.file, table, head) for head in axes]).tolist()}
    label = next((head for head in _NAME if head in table), None)
    return places | ({"names": _complete(keys.file, table[label]).tolist()} if label else {})

"""Replaces the files that a scenario names by their contents, so that a model is complete in itself."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spread._io.scenarios.file_keys import FileKeys, MatrixKeys, names_a_file, placed
from spread._io.scenarios.network_files import with_network_files
from spread._io.scenarios.raster_files import with_raster_files
from spread._io.tables.columns import require_same_unit
from spread._io.tables.distances import Distances, extract_distances
from spread._io.tables.matrices import read_matrix
from spread._io.tables.tables import read_table
from spread._io.tables.text import notices
from spread._model.names import matching
from spread._model.scenario import plain


class _PartKeys(MatrixKeys):
    kernel: str | None = None


class _DistanceKeys(FileKeys):
    column: str | None = None
    counts: str | None = None


def with_files_read(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Changes `scenario` in place. Whatever has the wrong shape is left for the model to complain of."""
    _read_matrices(scenario, folder)
    unit = str(_table(scenario.get("units")).get("distance", ""))
    for section in ("kernels", "uncertainty"):
        for name, holder in _table(scenario.get(section)).items():
            if names_a_file(_table(holder).get("distances")):
                with placed(f"{section}.{name}.distances"):
                    holder["distances"] = read_distances(holder["distances"], folder, unit).values.tolist()
    return with_raster_files(with_network_files(scenario, folder), folder)


def _table(given: Any) -> dict[str, Any]:
    return given if isinstance(given, dict) else {}


def _read_matrices(scenario: dict[str, Any], folder: Path) -> None:
    lifecycle, states = _table(scenario.get("lifecycle")), _table(scenario.get("environment")).get("states")
    holders = {"lifecycle": lifecycle}
    for number, state in enumerate(states if isinstance(states, list) else (), start=1):
        holders[f"environment.states[{number}]"] = _table(state)
    stages = list(map(str, lifecycle["stages"])) if isinstance(lifecycle.get("stages"), list) else []
    for place, holder in holders.items():
        given = holder.get("matrix")
        parts = given if isinstance(given, list) else [given]
        for number, part in enumerate(parts):
            if names_a_file(part):
                where = f"{place}.matrix[{number + 1}]" if parts is given else f"{place}.matrix"
                with placed(where):
                    parts[number] = read = matrix_part(part, folder)
                holder["matrix"] = parts
                if "stages" in read:  # two files may spell one stage in two ways
                    read["stages"] = [matching(label, stages) or label for label in read["stages"]]
                    stages = stages or read["stages"]


def matrix_part(given: Any, folder: Path) -> dict[str, Any]:
    keys = _PartKeys.of(given)
    matrix = read_matrix(keys.path(folder), transpose=keys.transpose, **keys.options)
    labels = {} if matrix.columns.dtype.kind == "i" else {"stages": list(matrix.columns)}
    return plain({"rates": matrix.to_numpy(), **labels, "kernel": keys.kernel})


def read_distances(given: str | Mapping[str, Any], folder: Path, unit: str) -> Distances:
    keys = _DistanceKeys.of(given)
    table = read_table(keys.path(folder), filter(None, (keys.column, keys.counts)), **keys.options)
    distances = extract_distances(table, keys.column, keys.counts)
    require_same_unit(distances.header, unit)
    if distances.missing:
        notices.warning(f"{keys.file}: {distances.missing} record(s) have no distance, and were left out")
    return distances

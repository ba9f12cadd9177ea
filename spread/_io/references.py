"""Replaces the files that a scenario names by their contents, so that a model is complete in itself."""

from pathlib import Path
from typing import Any

from spread._io.network_files import with_network_files
from spread._io.raster_files import with_raster_files


def with_files_read(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    return with_raster_files(with_network_files(scenario, folder), folder)

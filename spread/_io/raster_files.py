"""The raster files that a scenario names."""

from pathlib import Path
from typing import Any


def with_raster_files(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    return scenario

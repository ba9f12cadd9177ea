"""The network files that a scenario names."""

from pathlib import Path
from typing import Any


def with_network_files(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    return scenario

"""The scenario files that ship with the package."""

from pathlib import Path


def example_files() -> dict[str, Path]:
    """Each example's file, by its name."""
    return {path.stem: path for path in sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))}

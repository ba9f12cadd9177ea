"""Loading a model from an example, a file, a dict or a result."""

import json
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from spread._errors import ModelError, unknown
from spread._io.examples import example_files
from spread._io.references import with_files_read
from spread._io.text import read_text
from spread._model.model import Model
from spread._model.scenario import plain


def load(source: str | PathLike[str] | Mapping[str, Any]) -> Model:
    """The model of a shipped example, a scenario file, a dict shaped like one, or a result (or its .nc file)."""
    if hasattr(source, "attrs"):
        if "scenario" not in source.attrs:
            raise ModelError("this result holds no scenario")
        return Model(**json.loads(source.attrs["scenario"]))
    if isinstance(source, Mapping):
        return _model_of(source, Path())
    if not isinstance(source, str | PathLike):
        raise ModelError(f"expected an example's name, a path or a dict, not {type(source).__name__}")
    path = _find(source)
    if path.suffix.lower() == ".nc":
        from spread._io.results import open_result

        return load(open_result(path))
    text = read_text(path)
    try:
        return _model_of(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(f"{path.name}: not valid TOML: {error}") from None
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None


def _find(source: str | PathLike[str]) -> Path:
    path, examples = Path(source), example_files()
    if path.is_file():
        return path
    if str(source) in examples:
        return examples[str(source)]
    if path.suffix or len(path.parts) > 1:
        raise ModelError(f"{path}: no such file")
    raise ModelError(f"no such file, and {unknown('example', str(source), examples)}")


def _model_of(scenario: Mapping[str, Any], folder: Path) -> Model:
    return Model(**{str(key): value for key, value in with_files_read(plain(scenario), folder).items()})

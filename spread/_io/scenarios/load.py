"""Loading a model from an example, a file, a dict or a result."""

import json
import os
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from spread._errors import ModelError, unknown
from spread._io.inputs import note_input
from spread._io.scenarios.examples import example_files
from spread._io.scenarios.references import matrix_part, with_files_read
from spread._io.scenarios.toml_text import parse_toml
from spread._io.tables.text import read_bytes, read_text
from spread._model.model import Model
from spread._model.scenario import TOO_DEEP, plain

_MOST_BYTES = 30_000_000
_SPREADSHEETS = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_SECTION = re.compile(rb"\[ *(?:lifecycle|growth|parameters) *[].]|(?:lifecycle|growth)(?:\.\w+)? *=")


def load(source: str | PathLike[str] | Mapping[str, Any]) -> Model:
    """Read a model from a shipped example, a file, a dict or a result.

    Parameters
    ----------
    source : str, path, dict or xarray.Dataset
        One of these:

        - The name of a shipped example, such as "teasel". The command `spread examples` lists them.
        - A scenario file (TOML). The files that it names are looked for relative to its own folder.
        - A text file or workbook that holds only a projection matrix, which gives a plain matrix model.
        - A dict with the sections of a scenario. The files that it names are relative to the working folder.
        - A result, or its .nc or .json file, which gives the model that the result was computed from.

    Returns
    -------
    Model
        The checked model, which holds the contents of any files that the scenario names.

    Raises
    ------
    ModelError
        If the source cannot be read or is not a valid model. The message names the place of the fault.

    Examples
    --------
    >>> import spread
    >>> model = spread.load("ricker")
    >>> isinstance(model, spread.Model)
    True
    >>> model = spread.load({"lifecycle": {"stages": ["young", "old"], "matrix": [[0, 8], [0.5, 0]]}})
    >>> round(float(spread.speed(model).growth_rate), 6)
    2.0
    """
    if hasattr(source, "shape") and len(source.shape) == 2:
        raise ModelError('for a matrix in memory, write spread.Model(lifecycle={"matrix": ...})')
    if hasattr(source, "attrs"):
        if "scenario" not in source.attrs:
            raise ModelError("this result holds no scenario")
        try:
            return Model(**json.loads(source.attrs["scenario"]))
        except RecursionError:
            raise ModelError(TOO_DEEP) from None
    if isinstance(source, Mapping):
        return _build_model(source, Path())
    if not isinstance(source, str | PathLike):
        raise ModelError(f"expected an example's name, a path or a dict, not {type(source).__name__}")
    path = _find(source)
    if path.suffix.lower() in (".nc", ".json"):
        from spread._io.results.results import open_result

        return load(open_result(path))
    note_input(path)
    if holds_a_matrix(path):
        return matrix_model(path)
    text = read_text(path, most=_MOST_BYTES)
    try:
        return _build_model(parse_toml(text), path.parent)
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None


def matrix_model(path: Path, **keys: Any) -> Model:
    """The plain matrix model in a file. `keys` are those that a scenario would give beside `file`."""
    return Model(title=path.name, lifecycle={"matrix": matrix_part({"file": path, **keys}, Path())})


def holds_a_matrix(path: Path) -> bool:
    """Whether a file is a projection matrix, and no scenario. A .txt file may be either."""
    suffix = path.suffix.lower()
    if suffix in (".toml", ".nc", ".json") or not os.path.isfile(path):
        return False
    return suffix in _SPREADSHEETS or not _SECTION.search(read_bytes(path).replace(b"\0", b""))


def _find(source: str | PathLike[str]) -> Path:
    if "\n" in str(source):
        raise ModelError("expected a file's name, not its text; for text, write spread.load(tomllib.loads(text))")
    path, examples = Path(os.path.expanduser(source)), example_files()
    if os.path.isfile(path):
        return path
    if str(source) in examples:
        return examples[str(source)]
    if os.path.isdir(path):
        raise ModelError(f"{path}: this is a folder; name a file")
    # Windows hides the .txt that Notepad adds.
    for meant in (f"{path}.toml", f"{path}.csv", f"{path}.xlsx", f"{path}.txt"):
        if os.path.isfile(meant):
            raise ModelError(f"{path}: no such file; did you mean {meant}?")
    if path.stem in examples:
        raise ModelError(f"{path}: no such file; the example is named {path.stem}")
    if path.suffix or len(path.parts) > 1:
        raise ModelError(f"{path}: no such file")
    raise ModelError(f"no such file, and {unknown('example', str(source), examples)}")


def _build_model(scenario: Mapping[str, Any], folder: Path) -> Model:
    return Model(**{str(key): value for key, value in with_files_read(plain(scenario), folder).items()})

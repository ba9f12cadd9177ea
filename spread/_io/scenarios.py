"""Loading a model from an example, a file, a dict or a result."""

import json
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from spread._errors import ModelError, unknown
from spread._io.examples import example_files
from spread._io.references import matrix_part, with_files_read
from spread._io.text import read_bytes, read_text
from spread._model.model import Model
from spread._model.scenario import plain

_MOST_BYTES = 30_000_000
_SPREADSHEETS = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
# What is likely wrong with a line that TOML rejects.
_SLIPS = {
    "[“”‘’]": "use straight quotation marks",
    r"\\": "write a path with / in place of \\",
    r"=\s*-?\d+,\d+\s*(#|$)": "write a decimal point, not a comma",
    r"^\s*\[": "each [table] is headed once, so put its keys together",
    r"=\s*[A-Za-z(]": "put a name or a formula in quotation marks",
}
_SECTION = re.compile(rb"\[ *(?:lifecycle|growth|parameters) *[].]|(?:lifecycle|growth)(?:\.\w+)? *=")


def load(source: str | PathLike[str] | Mapping[str, Any]) -> Model:
    """The model of a shipped example, a scenario file, a dict shaped like one, or a result (or its file).

    A file that holds only a projection matrix gives a plain matrix model.
    """
    if hasattr(source, "attrs"):
        if "scenario" not in source.attrs:
            raise ModelError("this result holds no scenario")
        return Model(**json.loads(source.attrs["scenario"]))
    if isinstance(source, Mapping):
        return _model_of(source, Path())
    if not isinstance(source, str | PathLike):
        raise ModelError(f"expected an example's name, a path or a dict, not {type(source).__name__}")
    path = _find(source)
    if path.suffix.lower() in (".nc", ".json"):
        from spread._io.results import open_result

        return load(open_result(path))
    if holds_a_matrix(path):
        return matrix_model(path)
    text = read_text(path, most=_MOST_BYTES)
    try:
        return _model_of(_parsed(text), path.parent)
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    # Text that was pasted from a page or a word processor has spaces that only look like spaces.
    text = re.sub("[\u00a0\u2009\u202f\u3000]", " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        mends = [mend for sign, mend in _SLIPS.items() if re.search(sign, line)]
        raise ModelError("; ".join([f"not valid TOML: {error}", *mends[:1]])) from None


def matrix_model(path: Path, **keys: Any) -> Model:
    """The plain matrix model in a file. `keys` are those that a scenario would give beside `file`."""
    return Model(title=path.name, lifecycle={"matrix": matrix_part({"file": path, **keys}, Path())})


def holds_a_matrix(path: Path) -> bool:
    """Whether a file is a projection matrix, and no scenario. A .txt file may be either."""
    suffix = path.suffix.lower()
    if suffix in (".toml", ".nc", ".json") or not path.is_file():
        return False
    return suffix in _SPREADSHEETS or not _SECTION.search(read_bytes(path).replace(b"\0", b""))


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

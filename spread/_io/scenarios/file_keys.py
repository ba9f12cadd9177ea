"""How a scenario names a file of data: by its path alone, or with the keys that settle how it is read."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

from spread._errors import ModelError
from spread._io.inputs import note_input
from spread._model.section import Section, Whole


def names_a_file(given: Any) -> bool:
    return isinstance(given, str | PathLike) or (isinstance(given, Mapping) and "file" in given)


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Prefix errors with their place in the scenario, and reword advice about an option as advice about a key."""
    try:
        yield
    except ModelError as error:
        if not place:
            raise
        complaint = re.sub(r" \(--[^)]*\)", " beside file", str(error))
        raise ModelError(f"{place}: {complaint}") from None


class FileKeys(Section):
    file: str
    sheet: str | Whole | None = None
    range: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dates: str | None = None

    @classmethod
    def of(cls, given: Any, place: str = "") -> Self:
        keys = dict(given) if isinstance(given, Mapping) else {"file": given}
        if isinstance(keys.get("file"), PathLike):
            keys["file"] = fspath(keys["file"])
        with placed(place):
            return cls.read(keys)

    def path(self, folder: Path) -> Path:
        """Relative to the scenario's folder. A scenario that was written on Windows works elsewhere too."""
        path = folder / Path(self.file).expanduser()
        if not os.path.exists(path):
            path = folder / Path(self.file.replace("\\", "/")).expanduser()
        note_input(path)
        return path

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for `read_table` and `read_matrix`."""
        return self.model_dump(include=FileKeys.model_fields.keys() - {"file"})


class MatrixKeys(FileKeys):
    transpose: bool | None = None

"""Where a file is to go: a path is checked before the work."""

import os
from collections.abc import Collection
from contextlib import suppress
from os import PathLike
from pathlib import Path

from spread._errors import ModelError
from spread._files import UnwritableError, draft_beside, unwritable
from spread._io.inputs import refuse_to_replace_input

MAP_SUFFIXES = (".tif", ".tiff")
RESULT_SUFFIXES = (".csv", ".nc", ".json", *MAP_SUFFIXES)
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".gif")


def check_destination(path: str | PathLike[str], suffixes: Collection[str]) -> Path:
    """Raise unless a file of this name can be written. Nothing is changed."""
    path = Path(os.path.expanduser(path))
    if path.suffix.lower() not in suffixes:
        raise ModelError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    refuse_to_replace_input(path)
    try:
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise UnwritableError(f"{path}: there is no folder {path.parent}; make it first")
        if target.exists() and not target.is_file():
            raise UnwritableError(f"{path}: this is a {'folder' if target.is_dir() else 'device'}; name a file")
        with suppress(FileNotFoundError):
            target.open("r+b").close()  # too long a name, read-only, or on Windows open in a spreadsheet
        probe = draft_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise unwritable(path, error) from error
    return path

"""Writing files safely: a path is checked before the work, and replaced only by a complete file."""

import os
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from spread._errors import ModelError

RESULT_SUFFIXES = (".csv", ".nc", ".json", ".tif", ".tiff")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".gif")


def check_destination(path: str | PathLike[str], suffixes: Collection[str]) -> Path:
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise ModelError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, which takes its place if the block succeeds."""
    draft = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)

"""Writing a file so that no crash or full disk leaves half of it."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spread._errors import ModelError

RESULT_FORMAT = 1  # every later release must open every earlier format
DRAFT_PREFIX = ".spread-draft-"


class UnwritableError(ModelError):
    """The destination cannot be written to. The content is not at fault, so it can be saved elsewhere."""


def draft_beside(path: Path) -> Path:
    return path.with_name(f"{DRAFT_PREFIX}{uuid.uuid4().hex}{path.suffix}")


def unwritable(path: Path, error: OSError) -> UnwritableError:
    reason = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
    return UnwritableError(f"{path}: cannot be written ({reason})")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, which takes its place if the block succeeds."""
    target = Path(os.path.realpath(path))  # replace a symbolic link's target, and not the link
    draft = draft_beside(target.with_name(path.name))
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()

"""Another place for a result or figure, when the work is done and its destination fails."""

import os
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path

from spread._files import UnwritableError


def rescue(write: Callable[[Path], object], intended: str, suffix: str) -> Path | None:
    """Write under a new name, in the first folder that takes it. None if none does."""
    path = Path(os.path.expanduser(intended))
    name = f"{path.stem[:40]}-rescued-{uuid.uuid4().hex[:8]}{suffix}"
    for folder in (lambda: path.absolute().parent, os.getcwd, tempfile.gettempdir, lambda: os.path.expanduser("~")):
        try:
            write(fallback := Path(folder(), name))
        except (UnwritableError, OSError):  # the working folder itself may be gone
            continue
        except Exception:  # no other folder would help, and the first failure is the one to report
            return None
        return fallback
    return None

"""Reading a text file, however it was encoded."""

from pathlib import Path

from spread._errors import ModelError


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise ModelError(f"{path}: cannot be read ({error})") from None

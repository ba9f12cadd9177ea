"""Matching names as people type them."""

import re
from collections.abc import Iterable


def loosely(name: str) -> str:
    """A name without its letter case, and with any run of spaces, hyphens, dots and underscores as one space."""
    return re.sub(r"[\s_.-]+", " ", name).strip().casefold()


def matching(name: str, known: Iterable[str]) -> str | None:
    """The one of `known` that `name` means: itself, or else the only one that is loosely the same."""
    alike = {choice for choice in known if loosely(choice) == loosely(name)}
    return name if name in alike else alike.pop() if len(alike) == 1 else None

"""The one exception that users meet, and the wording shared by its messages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class ModelError(ValueError):
    """A model, file or request that is wrong as given. The message names the place and the mend."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among `known`, suggesting the nearest."""
    by_lower_case = {choice.lower(): choice for choice in known}
    complaint = f"unknown {kind} {name!r}"
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"{complaint}; did you mean {by_lower_case[nearest[0]]!r}?"
    if not by_lower_case:
        return f"{complaint}; none is defined"
    choices = list(by_lower_case.values())
    return f"{complaint}; choose from {', '.join(choices[:16])}{', ...' if len(choices) > 16 else ''}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(
            f"{purpose} needs the extra {extra!r}: in a clone of spread, run pip install '.[{extra}]'"
        ) from error

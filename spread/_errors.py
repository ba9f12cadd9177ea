"""The one exception that users meet, the logger of notices, and the wording shared by their messages."""

import difflib
import importlib
import logging
import re
from collections.abc import Iterable
from types import ModuleType

# With no handler set, Python prints these on standard error as they are.
notices = logging.getLogger("spread")

# What each extra of pyproject.toml brings. Naming that works however spread itself was installed.
EXTRAS = {
    "cluster": "dask[distributed]>=2025.1",
    "cuda": "jax[cuda12]>=0.10",
    "gis": "rasterio>=1.4",
    "stiff": "diffrax>=0.7.2",
}
# By spelling alone, "normal" would be nearest to "lognormal".
_OTHER_WORDS = {
    "normal": "gaussian",
    "gaussian": "normal",
    "double_exponential": "laplace",
    "ln": "log",
    "if": "where",
    "ifelse": "where",
    "cuda": "gpu",
}
_EXPONENTIAL = re.compile(r"(?:neg(?:ative)?[ _.-]?)?exp(?:on[a-z]*)?")


class ModelError(ValueError):
    """A model, file or request that is wrong as given. The message names the place and the mend."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among `known`, suggesting the nearest."""
    by_lower_case = {choice.lower(): choice for choice in known}
    complaint = f"unknown {kind} {name!r}"
    word = str(name).lower()
    if _EXPONENTIAL.fullmatch(word) and {"gamma", "laplace"} <= by_lower_case.keys():
        return (
            f"{complaint}; an exponential distribution of distance is 'gamma' with shape 1 and the mean as its scale "
            "(gamma:1,MEAN). 'laplace' is another kernel: exponential along one axis, and faster at the same scale"
        )
    if word not in by_lower_case and _OTHER_WORDS.get(word) in by_lower_case:
        word = _OTHER_WORDS[word]
    nearest = difflib.get_close_matches(word, by_lower_case, n=1)
    if nearest:
        return f"{complaint}; did you mean {by_lower_case[nearest[0]]!r}?"
    if not by_lower_case:
        return f"{complaint}; none is defined"
    choices = list(by_lower_case.values())
    return f"{complaint}; choose from {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}"


def not_a_number(cell: object) -> str:
    """Word the complaint about a cell. A workbook's formula is read as its text only if it has no value."""
    complaint = f"{str(cell)!r:.40} is not a number"
    if str(cell).startswith("="):
        return f"{complaint} but a formula that was never calculated; open the workbook, recalculate it and save it"
    return complaint


def how_to_install(extra: str) -> str:
    return f'run pip install "{EXTRAS[extra]}" (or, in a clone of spread, pip install ".[{extra}]")'


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(f"{purpose} needs the extra {extra!r}: {how_to_install(extra)}") from error

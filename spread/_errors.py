"""The one exception that users meet, the logger of notices, and the wording shared by their messages."""

import difflib
import importlib
import logging
import re
from collections.abc import Iterable
from types import ModuleType

# With no handler set, Python prints these on standard error as they are.
notices = logging.getLogger("spread")

# The requirement behind each extra of pyproject.toml. Installing it by name works however spread was installed.
EXTRAS = {
    "cluster": "dask[distributed]>=2025.1",
    "cuda": "jax[cuda12]>=0.10",
    "gis": "rasterio>=1.4",
    "stiff": "diffrax>=0.7.2",
}
# These are tried before spelling, by which "normal" would be nearest to "lognormal".
_SYNONYMS = {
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
    """A model, file or request that is wrong as given.

    The message names the place, such as `kernels.flight.scale`, and the remedy. A fault in only some parameter sets
    of a sweep raises nothing: those sets get the status `Status.INVALID`. This is a subclass of `ValueError`.

    Parameters
    ----------
    *args : str
        The message.

    Examples
    --------
    >>> import spread
    >>> try:
    ...     spread.Model(parameters={"rate": 0.5}, growth={"n": "rat * n"})
    ... except spread.ModelError as error:
    ...     print(error)
    growth.n: unknown name 'rat'; did you mean 'rate'?
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, suggesting the nearest."""
    by_lower_case = {choice.lower(): choice for choice in known}
    message = f"unknown {kind} {name!r}"
    word = str(name).lower()
    if _EXPONENTIAL.fullmatch(word) and {"gamma", "laplace"} <= by_lower_case.keys():
        return (
            f"{message}; an exponential distribution of distance is 'gamma' with shape 1 and the mean as its scale "
            "(gamma:1,MEAN). 'laplace' is another kernel: exponential along one axis, and faster at the same scale"
        )
    if word not in by_lower_case and _SYNONYMS.get(word) in by_lower_case:
        word = _SYNONYMS[word]
    nearest = difflib.get_close_matches(word, by_lower_case, n=1)
    if nearest:
        return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?"
    if not by_lower_case:
        return f"{message}; none is defined"
    choices = list(by_lower_case.values())
    return f"{message}; choose from {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}"


def not_a_number(cell: object) -> str:
    """The message for a cell that is not a number. A workbook's formula arrives as text if it has no stored value."""
    message = f"{str(cell)!r:.40} is not a number"
    if str(cell).startswith("="):
        return f"{message} but a formula that was never calculated; open the workbook, recalculate it and save it"
    return message


def how_to_install(extra: str) -> str:
    return f'run pip install "{EXTRAS[extra]}" (or, in a clone of spread, pip install ".[{extra}]")'


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModelError(f"{purpose} needs the extra {extra!r}: {how_to_install(extra)}") from error

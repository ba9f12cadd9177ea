"""The options that every verb takes for where and how it runs, and their documentation."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from os import PathLike
from typing import Any, ParamSpec, TypedDict, TypeVar

from spread._errors import unknown

Folder = str | PathLike[str]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class SweepOptions(TypedDict, total=False):
    device: str | None
    precision: str
    checkpoint: Folder | None
    scheduler: Any
    progress: bool


_DESCRIPTIONS = {
    "over": (
        "dict of lists or DataFrame, optional",
        "The parameter sets. A dict gives every combination of its values, and each variable of the result gains a "
        "dimension named as each parameter. A DataFrame has one row per set, and gives the dimension `set`. "
        "By default there is one set, with the model's own values.",
    ),
    "device": ('{"cpu", "gpu"}, optional', "Where to compute. By default, on a GPU if JAX has one."),
    "precision": (
        '{"float64", "float32"}, default "float64"',
        "float32 is for GPUs that are slow in float64. `equilibria`, `branches` and the `threshold` of an attractor "
        "refuse it.",
    ),
    "checkpoint": ("str or path, optional", "A folder that keeps finished sets, so that the same call can resume."),
    "scheduler": ("str or distributed.Client, optional", "A Dask scheduler's address, or a client, to run the sets."),
    "progress": ("bool, default False", "Show a progress bar on standard error, once the work proves long."),
}
_SHORT_ENTRY = re.compile(r"^([\w, ]+)\n    The options of a sweep\.$", re.MULTILINE)


def _full_entries(short_entry: re.Match[str]) -> str:
    entries = []
    for name in short_entry[1].split(", "):
        kind, description = _DESCRIPTIONS[name]
        entries += [f"{name} : {kind}", textwrap.indent(textwrap.fill(description, 112), "    ")]
    return "\n".join(entries)


def describes_sweep_options(verb: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """In the verb's docstring, replace the entry "The options of a sweep." by an entry for each name above it."""
    if verb.__doc__:  # python -OO removes docstrings
        verb.__doc__ = _SHORT_ENTRY.sub(_full_entries, inspect.cleandoc(verb.__doc__))
    return verb


def suggests_keywords(verb: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Answer a misspelt keyword with the nearest one, which Python itself does only from 3.13."""
    known = inspect.signature(verb).parameters

    @functools.wraps(verb)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in keywords:
            if name not in known:
                raise TypeError(f"{verb.__name__}(): {unknown('argument', name, known)}")
        return verb(*arguments, **keywords)

    return checked

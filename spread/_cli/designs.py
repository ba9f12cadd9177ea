"""From `--over` to a design."""

import math
from collections.abc import Callable, Collection
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spread._errors import ModelError
from spread._io.tables.tables import read_table
from spread._sweep.design import LABEL_HEADS, require_sane_count

_FORMS = "a,b,c or start:stop:step or log:start:stop:count"
_EXACT_INTEGERS = 2**53
_MOST_TIDIED = 10_000


class _Values(NamedTuple):
    """A list whose length is known before it is built, so that too large a sweep is refused cheaply."""

    length: int
    make: Callable[[], np.ndarray]


def read_over(
    texts: Collection[str], parameters: Collection[str], **file_options: Any
) -> dict[str, np.ndarray] | pd.DataFrame:
    """The `over=` that the options describe. Each row of a table is combined with every value of the lists."""
    tables, lists = [], {}
    for text in texts:
        name, equals, values = (part.strip() for part in text.partition("="))
        try:
            if _is_file(text):
                tables.append(text)
            elif not equals and Path(text).suffix:
                raise ModelError("no such file")
            elif not (name and values):
                raise ModelError(f"expected a table's file, or NAME= followed by {_FORMS}")
            elif name in lists:
                raise ModelError(f"{name} is swept twice; give all its values at once")
            else:
                lists[name] = _values(values)
        except ModelError as error:
            raise ModelError(f"--over {text if len(text) < 80 else text[:76] + '...'}: {error}") from None
    if len(tables) > 1:
        raise ModelError("--over: give one table of sets at most")
    labels = set(LABEL_HEADS).difference(name.lower() for name in parameters)
    frames = [read_table(path, parameters, labels=sorted(labels), **file_options) for path in tables]
    lengths = [*map(len, frames), *(values.length for values in lists.values())]
    require_sane_count(lengths, "--over", table_columns=sum(frame.shape[1] + len(lists) for frame in frames))
    columns = {name: values.make() for name, values in lists.items()}
    return _crossed(frames[0], columns) if frames else columns


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # a long list of values exceeds the length of a file name
        return False


def _crossed(table: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    for name, values in columns.items():
        if name in table:
            raise ModelError(f"--over {name}: the table has this column too; give it in one place")
        table = table.merge(pd.DataFrame({name: values}), how="cross")
    return table


def _values(text: str) -> _Values:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        listed = np.array([_number(word) for word in text.strip("[]").split(",")])
        return _Values(len(listed), lambda: listed)
    if parts[0].lower() == "log" and len(parts) == 4:
        return _log_range(*map(_number, parts[1:]))
    if parts[0].lower() != "log" and len(parts) == 3:
        return _linear_range(*(Fraction(repr(_number(part))) for part in parts))
    raise ModelError(f"expected {_FORMS}")


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"{word.strip()!r} is not a number; expected {_FORMS}")
    return number


def _linear_range(start: Fraction, stop: Fraction, step: Fraction) -> _Values:
    """Computed in exact fractions, so that the end is met exactly, and 0.1 + 0.2 is the 0.3 that one would type."""
    if not step or (stop - start) / step < 0:
        raise ModelError(f"a step of {float(step):g} never leads from {float(start):g} to {float(stop):g}")
    count, unit = (stop - start) // step + 1, math.lcm(start.denominator, step.denominator)
    if max(abs(start), abs(stop), abs(step), Fraction(1)) * unit < _EXACT_INTEGERS:
        return _Values(count, lambda: (int(start * unit) + int(step * unit) * np.arange(count)) / unit)
    return _Values(count, lambda: _tidied(np.linspace(float(start), float(start + (count - 1) * step), count)))


def _log_range(start: float, stop: float, count: float) -> _Values:
    if min(start, stop) <= 0:
        raise ModelError("both ends of a log range must be above 0; they are the values, not their logarithms")
    if count < 2 or not count.is_integer():
        raise ModelError("a log range ends with how many values it has, 2 or more, as in log:0.01:100:5")
    return _Values(int(count), lambda: _tidied(np.geomspace(start, stop, int(count))))


def _tidied(values: np.ndarray) -> np.ndarray:
    """Turn 0.009999999999999998 into 0.01 between the ends, in a list short enough to be read."""
    if len(values) <= _MOST_TIDIED:
        values[1:-1] = [float(f"{value:.14g}") for value in values[1:-1]]
    return values

"""The units of length, area and time that a header or a cell names."""

import re

from spread._errors import ModelError
from spread._model.names import loosely

_LENGTHS = {
    "µm": "[uµμ]m|microns?|micromet(?:re|er)s?",
    "mm": "mm|millimet(?:re|er)s?",
    "cm": "cm|centimet(?:re|er)s?",
    "m": "(?-i:m)|met(?:re|er)s?",
    "km": "kms?|kilomet(?:re|er)s?",
    "inch": "inch(?:es)?",
    "ft": "ft|feet",
    "yd": "yds?|yards",
    "mi": "mi|miles?",
    "nmi": "nmi",
}
_LENGTH = "|".join(_LENGTHS.values())
_SQUARE_METRES = {"ha|hectares?": 1e4, "acres?|acreage": 4046.8564224}
_SQUARED = re.compile(rf"\b(?:sq(?:uare)? ?({_LENGTH})|({_LENGTH})(?:(?:\^|\*\*)?[2²]| ?sq(?:uared?)?))(?!\w)")
_TIMES = ("year", "month", "week", "day", "hour", "minute", "step", "generation")
_SHORT_TIMES = {"y": "year", "d": "day", "h": "hour", "hr": "hour", "wk": "week", "mo": "month", "min": "minute"}

# A unit of length or area, as a pattern to be matched without letter case.
SPATIAL_UNIT = rf"(?:sq(?:uare|\.)? ?)?(?:{_LENGTH})(?:\^?[2²])?|{'|'.join(_SQUARE_METRES)}"
_MULTIPLE = re.compile(
    rf"(?:[(\[] ?[x×']? ?(?:10+|1,000|000)s?|\b(?:hundred|thousand|million)s?(?: of)?) ?(?:{SPATIAL_UNIT})\b"
)


def words_of(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", loosely(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)))


def _squared(header: str) -> re.Match[str] | None:
    return _SQUARED.search(loosely(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)))


def length_unit(header: str) -> str | None:
    """The unit of length that a header names, as in `north_km` or `area (km2)`."""
    words = [squared[1] or squared[2]] if (squared := _squared(header)) else words_of(header)
    found = [unit for unit, spelt in _LENGTHS.items() if any(re.fullmatch(spelt, word) for word in words)]
    return found[0] if len(found) == 1 else None


def square_metres(header: str) -> float | None:
    """The size of a unit of area that is not a length squared: a hectare or an acre."""
    words = words_of(header)
    return next((size for spelt, size in _SQUARE_METRES.items() if any(re.fullmatch(spelt, w) for w in words)), None)


def is_area(header: str) -> bool:
    return bool("area" in words_of(header) or square_metres(header) or _squared(header))


def time_unit(header: str) -> str | None:
    words = [word.removesuffix("s").replace("yr", "year") for word in words_of(header)]
    if len(words) == 2 and words[0] in ("time", "t") and words[1] in _SHORT_TIMES:
        return _SHORT_TIMES[words[1]]
    return next((unit for unit in _TIMES if unit in words), None)


def with_unit(header: str, unit: str | None) -> str:
    """A header joined by a unit that stood apart from it: in a row of units, a column of them, or each cell."""
    if not unit:
        return header
    for named_in in (lambda text: square_metres(text) or length_unit(text), time_unit):
        if (own := named_in(header)) and (other := named_in(unit)):
            if own != other:
                raise ModelError(f"the column {header!r} has its values in {unit}; make the header agree with them")
            if is_area(header) or not is_area(unit):
                return header
    return f"{header} ({unit})"


def require_plain_unit(header: str) -> None:
    if multiple := _MULTIPLE.search(header.casefold().replace("_", " ")):
        raise ModelError(
            f"the column {header!r} is in multiples of a unit ({multiple[0].strip('([ ')}); "
            "multiply its values out, and name the unit alone"
        )

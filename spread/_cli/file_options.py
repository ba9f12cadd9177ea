"""`--sheet`, `--decimal` and the like: the keys that settle how a file of data is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from spread._cli.usage import options_under
from spread._errors import ModelError

_KEYS = {
    "sheet": ("NAME", "The worksheet of an .xlsx file, by name or number."),
    "range": ("B2:G7", "The cells to read."),
    "separator": ("CHAR", "What parts the cells: a character, tab, space or none."),
    "decimal": (".|,", "The decimal mark."),
    "encoding": ("NAME", "The code page, such as cp1251."),
    "dates": ("ORDER", "day-first or month-first."),
}
_option = options_under("Reading a data file")
FILE_OPTIONS = [
    _option(f"--{key}", multiple=True, metavar=metavar, help=words) for key, (metavar, words) in _KEYS.items()
]
COLUMN_OPTIONS = [
    _option("--column", metavar="NAME", help="The column of distances."),
    _option("--counts", metavar="NAME", help="The column of how many went each distance."),
]


@dataclass(frozen=True)
class DataFiles:
    """A plain option is for the command's first file. `--sheet over=NAME` is for that of `--over`, and so on."""

    given: dict[str, tuple[str, ...]]
    roles: tuple[str, ...]

    @classmethod
    def taken_from(cls, given: dict[str, Any], *roles: str) -> "DataFiles":
        """Remove the values of `FILE_OPTIONS` from a command's keywords."""
        files = cls({key: given.pop(key) for key in _KEYS}, roles)
        for key, values in files.given.items():
            if values and not roles:
                raise ModelError(
                    f"--{key}: no data file is named here; in a scenario, write {{ file = ..., {key} = ... }}"
                )
        return files

    def keys(self, role: str) -> dict[str, str]:
        """The options given for one file, as the keys that a scenario would give beside `file`."""
        keys = {}
        for key, values in self.given.items():
            for value in values:
                owner, equals, rest = value.partition("=")
                owner, value = (owner, rest) if equals and owner in self.roles else (self.roles[0], value)
                if owner == role:
                    keys[key] = value
        return keys

    @contextmanager
    def reading(self, role: str) -> Iterator[dict[str, Any]]:
        """The keywords for a reader. An error about a second file is reworded to show `--option role=...`."""
        try:
            yield self.keys(role)
        except ModelError as error:
            message = str(error)
            for key in _KEYS if role in self.roles[1:] else ():
                message = message.replace(f"--{key}", f"--{key} {role}=...")
            raise ModelError(message) from None

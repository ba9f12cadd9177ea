"""Which files have been read, so that no result or figure is saved over one."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike

from spread._errors import ModelError

AnyPath = str | PathLike[str]
_Version = tuple[int, int, int, int]

_reserved: ContextVar[Mapping[str, AnyPath]] = ContextVar("reserved")
_read: set[_Version] = set()
_saved: set[_Version] = set()


@contextmanager
def reserving(destinations: Mapping[str, AnyPath]) -> Iterator[None]:
    """A block in which reading any of `destinations` is an error. Their keys are the options that named them."""
    token = _reserved.set(destinations)
    try:
        yield
    finally:
        _reserved.reset(token)


def note_input(path: AnyPath) -> None:
    """Call this for each file of data, before the work that uses it."""
    reserved = _reserved.get(None)
    for option, destination in (reserved or {}).items():
        if is_same_file(path, destination):
            raise ModelError(f"{option} {destination}: this command reads that file; choose another name")
    if reserved is None and (version := _version(path)):  # in a script, destinations are named later
        _read.add(version)


def note_saved(path: AnyPath) -> None:
    """A script may start a run from a map that it saved, and then save the next map under that name."""
    if version := _version(path):
        _saved.add(version)


def refuse_to_replace_input(path: AnyPath) -> None:
    version = _version(path)
    if version in _read and version not in _saved:
        raise ModelError(f"{path}: a model was read from this file; choose another name, or delete it first")


def is_same_file(one: AnyPath, other: AnyPath) -> bool:
    """By any link or spelling, and whether or not it exists yet."""
    one, other = os.path.expanduser(one), os.path.expanduser(other)
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))
    except ValueError:  # no file can have such a name
        return False


def _version(path: AnyPath) -> _Version | None:
    """The device, inode, modification time and size, which identify a file's content under any of its names."""
    try:
        found = os.stat(os.path.expanduser(path))
    except (OSError, ValueError):
        return None
    return found.st_dev, found.st_ino, found.st_mtime_ns, found.st_size

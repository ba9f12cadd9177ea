"""The command has its process to itself, so it turns on JAX's cache, which keeps even the smallest programs."""

import atexit
import importlib
import os
import re
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from spread._files import replacing

_UNREADABLE = "Error reading persistent compilation cache entry for '([^']+)'"
_ZSTD_MAGIC, _ZSTD_HAS_CHECKSUM = (
    b"\x28\xb5\x2f\xfd",
    0b100,
)  # RFC 8878: a frame's first 4 bytes, and a bit of its fifth
_CLOCK_SKEW_SECONDS = 60  # of a file server


def keep_compiled_programs() -> None:
    """Turn on JAX's cache on disk. The process is the command's own, so no caller's setting is changed."""
    import jax

    from spread._sweep.cache import own_folder, trim

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:  # other programs may use that folder, so it is not ours to trim
        folder = Path(os.environ["JAX_COMPILATION_CACHE_DIR"])
    else:
        folder = own_folder()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            trim(folder)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _replace_unreadable_entries(folder)
    atexit.unregister(add_checksums)
    atexit.register(add_checksums, folder, since=time.time() - _CLOCK_SKEW_SECONDS)


def add_checksums(folder: Path, since: float) -> None:
    """Make any damage to the new entries show when they are read, so that no altered machine code is run.

    JAX compresses with Zstandard where Python has it, and leaves out the checksum. Its other choice, zlib, has one.
    """
    with suppress(OSError):
        for path in folder.glob("*-cache"):
            with suppress(Exception):  # another command may be writing this one, or the disk may be full
                if path.stat().st_mtime < since:
                    continue
                with path.open("rb") as file:
                    head = file.read(5)
                if head[:4] == _ZSTD_MAGIC and not head[4] & _ZSTD_HAS_CHECKSUM:
                    with replacing(path) as draft:
                        draft.write_bytes(_with_checksum(path.read_bytes()))


def _with_checksum(frame: bytes) -> bytes:
    if sys.version_info >= (3, 14):
        from compression import zstd

        return zstd.compress(zstd.decompress(frame), options={zstd.CompressionParameter.checksum_flag: True})
    zstandard = importlib.import_module("zstandard")
    return zstandard.ZstdCompressor(write_checksum=True).compress(zstandard.decompress(frame))


def _replace_unreadable_entries(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, compiles, and saves the program only if the entry is gone."""
    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        unreadable = re.match(_UNREADABLE, str(message))
        if not (unreadable and _remove_entries(folder, program=unreadable[1])):
            show(message, *details, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = remove_or_show


def _remove_entries(folder: Path, program: str) -> bool:
    """The warning names the program but not its file, so those for other models go too. True if they could."""
    try:
        for path in folder.iterdir():
            if re.fullmatch(rf"{re.escape(program)}-[0-9a-f]+-cache", path.name):
                path.unlink(missing_ok=True)
    except OSError:
        return False
    return True

"""Compiled programs on disk, so that a later process need not compile them again.

JAX's own cache can be turned on only for a whole process, and would then take the caller's programs too. So
spread's programs are serialised one by one, unless JAX's cache is on already or has been forbidden.
"""

import functools
import hashlib
import os
import platform
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from spread._files import replacing

MOST_BYTES = 500_000_000
MOST_ENTRIES = 4000  # each trimming lists them


def own_folder() -> Path:
    return platformdirs.user_cache_path("spread") / "compiled"


def trim(folder: Path) -> None:
    """Remove the entries that have gone unused longest, until the rest are within the limits.

    JAX's own limit makes all processes share one lock, and in JAX 0.10 stops all writing to a folder that was
    filled without it.
    """
    entries = []
    for entry in os.scandir(folder):
        with suppress(OSError):  # another process may be trimming too
            facts = entry.stat()
            entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, entry.path))
    size = 0
    for count, (_, length, path) in enumerate(sorted(entries, reverse=True), start=1):
        size += length
        if size > MOST_BYTES or count > MOST_ENTRIES:
            with suppress(OSError):
                os.unlink(path)


def entry_for(traced: Any, lowered: Any, options: Mapping[str, Any], device: Any) -> Path | None:
    """The file for a program, named by all that decides its machine code; or None if it is not to be kept.

    It must have been traced with `keep_unused`, or its text would not show which of the arguments it reads.
    """
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return None
    text = lowered.as_text()
    if "callback" in text:  # a Python function cannot be stored
        return None
    versions = (jax.__version__, jax.lib.__version__, platform.python_version(), device.client.platform_version)
    target = (_processor(), device.platform, device.device_kind, device.id)
    types = (traced.jaxpr.in_avals, traced.jaxpr.out_avals)
    digest = hashlib.sha256(f"{versions}{target}{types}{options}{os.environ.get('XLA_FLAGS')}{text}".encode())
    for constant in _constants(traced.jaxpr):  # the text leaves out large ones, which are stored with the code
        is_random_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_random_key else constant).tobytes())
    return own_folder() / f"{digest.hexdigest()}.program"


def _constants(program: Any) -> Iterator[Any]:
    """Every constant in a traced program, including those in its loops, branches and calls."""
    yield from getattr(program, "consts", ())
    jaxpr = getattr(program, "jaxpr", program)
    for operands in (*(equation.invars for equation in jaxpr.eqns), jaxpr.outvars):
        yield from (operand.val for operand in operands if isinstance(operand, Literal))
    for inner in jax.tree.leaves([list(equation.params.values()) for equation in jaxpr.eqns]):
        if isinstance(inner, ClosedJaxpr | Jaxpr):
            yield from _constants(inner)


@functools.cache
def _processor() -> str:
    """The CPU's instruction sets, or else the machine's name: a cluster's unlike nodes may share one home folder."""
    with suppress(OSError):
        if listed := re.search(r"^(?:flags|Features)\s*:(.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return listed[1]
    return f"{platform.machine()} {platform.node()}"


def load(entry: Path, lowered: Any, device: Any) -> Any:
    """The compiled program, or None if its file is missing or damaged."""
    with suppress(Exception):
        serialised = zlib.decompress(entry.read_bytes())  # which has a checksum, so no altered code is run
        with suppress(OSError):
            os.utime(entry)  # many file systems do not record reading
        return serialize_executable.deserialize_and_load(
            serialised, lowered.in_tree, lowered.out_tree, backend=device.client, execution_devices=[device]
        )
    return None


def save(entry: Path, compiled: Any) -> None:
    """Keep a program if that can be done. A full disk or a read-only home costs only the next process's time."""
    with suppress(Exception):
        content = zlib.compress(serialize_executable.serialize(compiled)[0], level=1)
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(entry) as draft:
            draft.write_bytes(content)
        trim(entry.parent)

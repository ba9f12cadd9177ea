"""Refusing work that cannot fit in memory, before any of it is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from spread._errors import ModelError

USABLE_SHARE = 0.8  # of free memory; sizes are estimates, and the machine has other work
_NO_LIMIT = 2**60
_UNCHECKED_BYTES = 1e6  # asking the system for its free memory takes longer than work this small

_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For cgroups v2 and v1: the file with the limit, and the key in memory.stat of memory that cannot be reclaimed.
_CGROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_bytes() -> int:
    """Free memory, within the limit of the container or batch job if there is one."""
    return max(0, min([psutil.virtual_memory().available, *_free_in_control_groups()]))


def _free_in_control_groups() -> Iterator[int]:
    try:
        memberships = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controller, name in memberships:
        if controller in _CGROUP_FILES:
            limit_file, usage_key = _CGROUP_FILES[controller]
            own = Path(name.lstrip("/"))
            for folder in (_GROUP_ROOT / controller / group for group in (own, *own.parents)):
                with suppress(OSError, ValueError):
                    limit = int((folder / limit_file).read_text())
                    if limit > _NO_LIMIT:
                        continue
                    usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    yield limit - int(usage.get(usage_key, 0))


def require_memory(needed: float, what: str, remedy: str, available: float | None = None) -> None:
    """Raise if `what` needs more bytes than are free, or than `available`."""
    if available is None and needed < _UNCHECKED_BYTES:
        return
    available = available_bytes() if available is None else available
    if not needed <= USABLE_SHARE * available:
        raise ModelError(
            f"{what} would need {_gigabytes(needed)} of memory, and {_gigabytes(available)} is free; {remedy}"
        )


def _gigabytes(count: float) -> str:
    size = min(count, 1e300) / 1e9
    return f"{size:,.0f} GB" if 100 <= size < 1e9 else f"{size:.3g} GB"

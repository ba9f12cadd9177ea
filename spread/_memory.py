"""Refusing work that cannot fit in memory, before any of it is allocated."""

from pathlib import Path

import psutil

from spread._errors import ModelError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Free memory, within the container's limit if there is one."""
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        try:
            available = min(available, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return available


def require_memory(needed: float, what: str, mend: str) -> None:
    """Raise if `what` needs more bytes than are free."""
    available = available_bytes()
    if not needed <= 0.8 * available:
        raise ModelError(
            f"{what} would need {needed / 1e9:,.3g} GB of memory, and {available / 1e9:.3g} GB is free; {mend}"
        )

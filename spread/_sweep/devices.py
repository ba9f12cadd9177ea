"""Where a chunk runs, and under which JAX settings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from spread._errors import ModelError, how_to_install, unknown
from spread._memory import available_bytes
from spread._sweep.options import SweepOptions

PRECISIONS = ("float64", "float32")
_KINDS = ("cpu", "gpu")


def _require_one_of(option: str, given: object, choices: tuple[str, ...]) -> None:
    if given not in choices:
        raise ModelError(f"{option}: {unknown(option, given, choices)}")


def precision_for(options: SweepOptions) -> str:
    precision = options.get("precision", "float64")
    _require_one_of("precision", precision, PRECISIONS)
    return precision


def devices_for(kind: str | None) -> list[Any]:
    """All of this machine's devices of a kind; by default, of the best kind that JAX has.

    `JAX_PLATFORMS=cuda` leaves JAX no CPU. Work that is meant for the host then goes to the default devices.
    """
    if kind is not None:
        _require_one_of("device", kind, _KINDS)
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        if kind == "cpu":
            return devices_for(None)
        remedy = f"; for an NVIDIA GPU, {how_to_install('cuda')}" if kind == "gpu" else ""
        raise ModelError(f"device: JAX has no {kind or 'working'} device here{remedy}") from None


def platform_for(options: SweepOptions) -> str:
    """The kind of device that will do the work. What this machine has says nothing of a cluster's workers."""
    kind = options.get("device")
    if options.get("scheduler") is None:
        platform = str(devices_for(kind)[0].platform)
        if kind == "cpu" and platform != "cpu":
            raise ModelError("device: JAX has no cpu device here; add cpu to JAX_PLATFORMS, or leave device out")
        return platform
    _require_one_of("device", kind or "cpu", _KINDS)
    return kind or "cpu"


def core_count() -> int:
    """The cores that this process may use, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_bytes(device: Any) -> int:
    statistics = device.memory_stats() if device.platform != "cpu" else None
    if not statistics or "bytes_limit" not in statistics:
        return available_bytes()
    return int(statistics["bytes_limit"] - statistics.get("bytes_in_use", 0))


def ran_out_of_memory(error: Exception) -> bool:
    # JAX reports it as a JaxRuntimeError or a ValueError, by the path that the call took.
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Out of memory"))


@contextmanager
def computing(precision: str = "float64", device: Any = None) -> Iterator[None]:
    """Apply the JAX settings that spread needs, for this thread and this block alone."""
    _require_one_of("precision", precision, PRECISIONS)
    # Naming the device that JAX would choose anyway would give each program a second entry in its caches.
    chosen = None if device is None or device == jax.local_devices()[0] else device
    with (
        jax.enable_x64(precision == "float64"),
        jax.default_device(chosen),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield

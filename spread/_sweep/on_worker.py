"""What a cluster's workers run. Each function takes one tuple, which begins with the caller's version."""

import functools
import pickle
import time
from typing import Any

from distributed import get_worker

from spread._errors import ModelError
from spread._sweep.devices import devices_for, free_bytes
from spread._sweep.store import Store
from spread._sweep.work import Finished, Work
from spread._version import __version__


def memory_per_thread(arguments: tuple[str, str]) -> float:
    version, kind = arguments
    _require_version(version)
    worker = get_worker()
    free = free_bytes(devices_for(kind)[0])
    if kind == "cpu":
        free = min(free, worker.memory_manager.memory_limit or free)
    return free / worker.state.nthreads


def perform(arguments: tuple[str, str, bytes, bytes]) -> tuple[Finished, dict[str, Any], float]:
    """What was finished, its results, and the seconds that they took."""
    version, kind, packed_work, packed_task = arguments
    _require_version(version)
    work, task = _unpack(packed_work), pickle.loads(packed_task)
    store, began = Store(task.rows), time.perf_counter()
    finished = work.perform(task, devices_for(kind)[0], store)
    return finished, store.read(finished.done), time.perf_counter() - began


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Work:
    return pickle.loads(packed)


def _require_version(version: str) -> None:
    if version != __version__:
        raise ModelError(
            f"scheduler: a worker has spread {__version__} ({get_worker().address}), and this is {version}; "
            "install the same on every machine"
        )

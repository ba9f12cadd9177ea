"""Workers on a Dask cluster. They compute; the results and the checkpoint stay with the caller."""

import concurrent.futures
import functools
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from spread._errors import ModelError, import_extra
from spread._sweep.devices import devices_for, free_bytes
from spread._sweep.sizing import sizes_on_cpu, sizes_on_gpus
from spread._sweep.store import Store
from spread._sweep.work import Finished, Task, Work
from spread._version import __version__

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2


class Cluster:
    """Every task carries all that it needs, so Dask can run it again on any worker when one is lost."""

    least_seconds = 1.0

    def __init__(
        self, work: Work, store: Store, count: int, kind: str, scheduler: Any, waiting: Callable[[], None]
    ) -> None:
        """Connect, and wait for a first worker, calling `waiting` now and then."""
        self._dask = import_extra("distributed", "cluster", "running on a cluster")
        self._store, self._kind = store, kind
        self._is_borrowed = isinstance(scheduler, self._dask.Client)
        self._client = scheduler if self._is_borrowed else self._connect(scheduler)
        self._running: set[Any] = set()
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lanes, self._counted_at = 1, -np.inf
        try:
            self._submit(_chunk_for_worker, _pack(work), count)
            while (chunk := self._next_result(timeout=0.5)) is None:
                waiting()
        except BaseException:
            self.close(wait=False)
            raise
        work.chunk = chunk
        self._packed = _pack(work)

    @property
    def lanes(self) -> int:
        """Workers may join and leave at any time."""
        if time.monotonic() > self._counted_at + _RECOUNT_SECONDS:
            with self._explaining_losses():
                self._lanes, self._counted_at = max(1, sum(self._client.nthreads().values())), time.monotonic()
        return self._lanes

    def start(self, task: Task) -> None:
        self._submit(_perform_on_worker, self._packed, pickle.dumps(task))

    def next_finished(self, timeout: float) -> Finished | None:
        if (result := self._next_result(timeout)) is None:
            return None
        finished, arrays = result
        self._store.write(finished.done.start, arrays)
        return finished

    def close(self, wait: bool) -> None:
        with suppress(Exception):  # the scheduler may be gone, which has been reported already
            if not self._is_borrowed:
                self._client.close(timeout=CONNECT_SECONDS if wait else 1)
            elif self._running and self._client.status == "running":
                self._client.cancel(list(self._running))

    def _connect(self, scheduler: Any) -> Any:
        if not (scheduler and isinstance(scheduler, str)) and not hasattr(scheduler, "scheduler_address"):
            raise ModelError(f"scheduler: expected an address such as tcp://host:8786 or a Client, not {scheduler!r}")
        try:
            return self._dask.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"scheduler: no Dask scheduler answers at {scheduler}; is it running?") from error

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        if self._client.status != "running":
            raise ModelError("scheduler: the connection to the cluster is closed")
        with self._explaining_losses():
            future = self._client.submit(
                function, __version__, self._kind, *arguments, key=f"spread-{uuid.uuid4().hex}"
            )
        self._running.add(future)
        future.add_done_callback(self._ended.put)

    def _next_result(self, timeout: float) -> Any:
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        with self._explaining_losses():
            result = future.result()
        self._running.discard(future)
        future.release()
        return result

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except self._dask.KilledWorker as error:
            raise ModelError(
                "scheduler: the same sets killed several workers in turn; give each worker more memory"
            ) from error
        except ImportError as error:
            raise ModelError(f"scheduler: a worker lacks a package ({error}); install the same ones on all") from error
        except (OSError, concurrent.futures.CancelledError) as error:
            raise ModelError("scheduler: the connection to the cluster was lost") from error


def _pack(work: Work) -> bytes:
    import cloudpickle  # Dask's own dependency; it takes the lambdas that formulas may be

    return cloudpickle.dumps(work)


@functools.lru_cache(maxsize=2)
def _unpack(version: str, packed: bytes) -> Work:
    if version != __version__:
        raise ModelError(f"scheduler: a worker has spread {__version__}, and this is {version}; install the same")
    return pickle.loads(packed)


def _chunk_for_worker(version: str, kind: str, packed: bytes, count: int) -> int:
    from distributed import get_worker

    job, worker = _unpack(version, packed).job, get_worker()
    free, threads = free_bytes(devices_for(kind)[0]), worker.state.nthreads
    if kind != "cpu":
        return sizes_on_gpus(job, count, 1, free / threads).chunk
    return sizes_on_cpu(job, count, 1, min(free, worker.memory_manager.memory_limit or free) / threads).chunk


def _perform_on_worker(version: str, kind: str, packed: bytes, packed_task: bytes) -> tuple[Finished, Any]:
    task = pickle.loads(packed_task)
    store = Store(task.rows)
    finished = _unpack(version, packed).perform(task, devices_for(kind)[0], store)
    return finished, store.read(finished.done)

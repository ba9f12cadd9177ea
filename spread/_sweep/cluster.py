"""Workers on a Dask cluster. They compute; the results and the checkpoint stay with the caller."""

import concurrent.futures
import functools
import logging
import operator
import pickle
import pkgutil
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from spread._errors import ModelError, import_extra
from spread._sweep.sizing import sizes_on_cpu, sizes_on_gpus
from spread._sweep.store import Store
from spread._sweep.work import Finished, Task, Work
from spread._version import __version__

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 1
# An adaptive cluster asks for a thread for every 5 seconds of waiting work, and a task takes about 1.
_WAITING_PER_THREAD, _EXTRA_WAITING = 16, 128
_VERSION_NAME = "spread._version:__version__"
_LOST = "scheduler: the connection to the cluster was lost; see that the scheduler is running, and run this again"


class Cluster:
    """The model and its maps are the result of one task, which the others depend on.

    So they are sent once, workers copy them from each other, and Dask can make them again when a worker is lost.
    """

    least_seconds = 1.0

    def __init__(
        self, work: Work, store: Store, count: int, kind: str, scheduler: Any, waiting: Callable[[], None]
    ) -> None:
        """Connect, and wait for a first worker, calling `waiting` now and then."""
        self._dask = import_extra("distributed", "cluster", "running on a cluster")
        self._store, self._kind = store, kind
        self._is_borrowed = isinstance(scheduler, self._dask.Client)
        self._client = scheduler if self._is_borrowed else self._connect(scheduler)
        self._at_close = ExitStack()
        self._name = f"spread-{uuid.uuid4().hex}"
        self._running: set[Any] = set()
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}  # by worker
        self._unused_threads: list[str] = []  # a worker's address for each of its threads that has had no task
        self._counted_at, self._sets_per_second = 0.0, 0.0
        self._submitted = self._finished = 0
        try:
            if not self._is_borrowed:
                self._at_close.enter_context(_without_dasks_log())
            if self._client.status != "running":
                raise ModelError("scheduler: the connection to the cluster is closed")
            self._count_workers(check_scheduler=True)
            self._submit("memory_per_thread")
            while (free := self._next_result(timeout=0.5)) is None:
                waiting()
            self._count_workers()
            sizes = sizes_on_cpu if kind == "cpu" else functools.partial(sizes_on_gpus, precision=work.precision)
            work.chunk = sizes(work.job, count, self.worker_count, free).chunk
            self._work = self._send(work)
        except BaseException:
            self.close(wait=False)
            raise

    @property
    def worker_count(self) -> int:
        return max(1, sum(self._threads.values()))

    @property
    def queue_length(self) -> int:
        """The queue deepens as the sweep proves long, so that an adaptive cluster sees the work that waits."""
        return min(2 * self.worker_count + 4 * self._finished, _WAITING_PER_THREAD * self.worker_count + _EXTRA_WAITING)

    def sets_in(self, seconds: float) -> float:
        """Twice the sets that the last task's pace would finish, so that workers that join later find sets left."""
        return 2 * seconds * self._sets_per_second

    def start(self, task: Task) -> None:
        # Dask prefers the workers that already hold the model, so a new one is given its first tasks by name.
        placing = {"workers": [self._unused_threads.pop()], "allow_other_workers": True} if self._unused_threads else {}
        self._submit("perform", self._work, pickle.dumps(task), **placing)

    def next_finished(self, timeout: float) -> Finished | None:
        if (result := self._next_result(timeout)) is None:
            return None
        finished, arrays, seconds = result
        self._store.write(finished.done.start, arrays)
        self._finished, self._sets_per_second = self._finished + 1, len(finished.done) / max(seconds, 1e-6)
        return finished

    def close(self, wait: bool) -> None:
        with suppress(Exception), self._at_close:  # the scheduler may be gone, which has been reported already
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

    def _count_workers(self, check_scheduler: bool = False) -> None:
        """Workers may join and leave at any time. Each is asked for its version once."""
        with self._explaining_losses():
            threads = self._client.nthreads()
            joined = [worker for worker in threads if worker not in self._threads]
            self._require_spread(joined, check_scheduler)
        self._unused_threads = [worker for worker in self._unused_threads if worker in threads]
        self._unused_threads += [worker for worker in joined for _ in range(threads[worker])]
        self._threads, self._counted_at = threads, time.monotonic()

    def _require_spread(self, workers: list[str], check_scheduler: bool = False) -> None:
        """Ask with a function of the standard library, which a machine without spread can still unpickle."""
        ask, complaints = (pkgutil.resolve_name, _VERSION_NAME), []
        answers = self._client.run(*ask, workers=workers, on_error="return") if workers else {}
        problems = {address: problem for address, answer in answers.items() if (problem := _version_problem(answer))}
        for problem in sorted(set(problems.values())):
            addresses = sorted(address for address in problems if problems[address] == problem)
            more = f", and {len(addresses) - 3} more" if len(addresses) > 3 else ""
            complaints.append(f"a worker has {problem} ({', '.join(addresses[:3])}{more})")
        if check_scheduler:
            try:
                answer = self._client.run_on_scheduler(*ask)
            except ImportError as error:
                answer = error
            if problem := _version_problem(answer):
                complaints.append(f"the scheduler has {problem} ({self._client.scheduler.address})")
        if complaints:
            raise ModelError(
                f"scheduler: {', and '.join(complaints)}; this is {__version__}, so install the same on every machine"
            )

    def _send(self, work: Work) -> Any:
        import cloudpickle  # Dask's own dependency; it takes the lambdas that formulas may be

        packed = cloudpickle.dumps(work)
        with self._explaining_losses(), warnings.catch_warnings():
            # Dask advises `scatter` for large data, but what is scattered is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = self._client.submit(bytes, packed, key=f"model-{self._name}")
        self._at_close.callback(sent.release)
        return sent

    def _submit(self, function: str, *arguments: Any, **placing: Any) -> None:
        """Call a function of `on_worker`, which the worker finds by name once the task has begun.

        A task that cannot be unpickled kills its worker in silence; this way, one without spread reports the error.
        """
        steps = [f"spread._sweep.on_worker:{function}", (__version__, self._kind, *arguments)]
        self._submitted += 1
        with self._explaining_losses():
            # Keys that differ only in their number make a group, which Dask queues and gives to any idle worker.
            key = (f"{function}-{self._name}", self._submitted)
            future = self._client.submit(
                functools.reduce, operator.call, steps, pkgutil.resolve_name, key=key, **placing
            )
            future.add_done_callback(self._ended.put)
        self._running.add(future)

    def _next_result(self, timeout: float) -> Any:
        if time.monotonic() > self._counted_at + _RECOUNT_SECONDS:
            self._count_workers()
        try:
            future = self._ended.get(timeout=timeout)
        except queue.Empty:
            return None
        with self._explaining_losses():
            if future.status == "error":  # perhaps on a worker that has not been asked for its version yet
                self._count_workers()
            result = future.result()
            future.release()
        self._running.discard(future)
        return result

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        if self._client.status != "running":
            raise ModelError(_LOST)
        try:
            yield
        except ModelError:
            raise
        except self._dask.KilledWorker as error:
            raise ModelError(
                "scheduler: the same sets killed several workers in turn; give each worker more memory"
            ) from error
        except ImportError as error:
            raise ModelError(f"scheduler: a worker lacks a package ({error}); install the same ones on all") from error
        except Exception as error:
            # A client that is closing raises errors of many kinds.
            if isinstance(error, OSError | concurrent.futures.CancelledError) or self._client.status != "running":
                raise ModelError(_LOST) from error
            raise


def _version_problem(answer: object) -> str:
    """What is wrong with a machine that gave `answer` for its version; "" if nothing, or if it was unreachable."""
    if isinstance(answer, ImportError):
        return "no spread"
    return f"spread {answer}" if isinstance(answer, str) and answer != __version__ else ""


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """Dask's client logs a traceback for a lost connection, which is reported here in one line."""
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)

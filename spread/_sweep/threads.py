"""Workers on this machine: one thread per core, or one per GPU."""

import itertools
import math
import queue
import threading
from typing import Any

from spread._sweep.devices import core_count, devices_for, free_bytes
from spread._sweep.sizing import sizes_on_cpu, sizes_on_gpus
from spread._sweep.store import Store
from spread._sweep.work import Finished, Task, Work


class Threads:
    """A pool of threads. When several need a new program at once, JAX compiles it only once."""

    least_seconds = 0.25

    def __init__(self, work: Work, store: Store, count: int, kind: str | None, reserved: float) -> None:
        """`reserved` is the memory that results will take, and have not taken yet."""
        devices = devices_for(kind)
        free = min(map(free_bytes, devices))
        if devices[0].platform == "cpu":
            sizes = sizes_on_cpu(work.job, count, max(core_count(), len(devices)), free - reserved)
        else:
            sizes = sizes_on_gpus(work.job, count, len(devices), free, work.precision)
        work.chunk, self.worker_count = sizes
        self.queue_length = 2 * self.worker_count  # each thread has its next task waiting
        self._work, self._store, self._devices = work, store, itertools.cycle(devices)
        self._tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
        self._cancelled = threading.Event()
        self._threads: list[threading.Thread] = []

    def sets_in(self, seconds: float) -> float:
        """No limit: what a thread does not reach in time is handed back at no cost."""
        return math.inf

    def start(self, task: Task) -> None:
        if len(self._threads) == self.worker_count:
            self._tasks.put(task)
            return
        # A compiled program cannot be interrupted. As a daemon, it does not hold up the exit after Ctrl-C.
        thread = threading.Thread(target=self._serve, args=(next(self._devices), task), name="spread", daemon=True)
        thread.start()
        self._threads.append(thread)

    def next_finished(self, timeout: float) -> Finished | None:
        try:
            outcome = self._outcomes.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def close(self, wait: bool) -> None:
        self._cancelled.set()
        for _ in range(self.worker_count):
            self._tasks.put(None)
        for thread in self._threads if wait else ():
            thread.join()

    def _serve(self, device: Any, task: Task | None) -> None:
        try:
            while task is not None and not self._cancelled.is_set():
                self._outcomes.put(self._work.perform(task, device, self._store, self._cancelled.is_set))
                task = self._tasks.get()
        except BaseException as error:
            self._outcomes.put(error)

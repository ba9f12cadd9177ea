"""Computing a span of sets, a chunk at a time. Threads and cluster workers both run this."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from spread._errors import ModelError
from spread._sweep.devices import computing, ran_out_of_memory
from spread._sweep.job import Chunk, Job
from spread._sweep.reports import SetsUnderWay
from spread._sweep.store import Store


class Task(NamedTuple):
    """Consecutive sets. What is not reached in `seconds` is handed back, so that results are stored often."""

    rows: range
    swept: Mapping[str, np.ndarray]  # (rows,) each
    seconds: float


class Finished(NamedTuple):
    """The rows of a task that were computed, and those that were not reached in time."""

    done: range
    left: range


@dataclass
class Work:
    job: Job
    shared: Mapping[str, Any]
    precision: str
    chunk: int  # sets; halved whenever the device runs out of memory
    under_way: SetsUnderWay | None = None  # given if the job is to report its progress within each chunk

    def perform(
        self, task: Task, device: Any, store: Store, is_cancelled: Callable[[], bool] = lambda: False
    ) -> Finished:
        """Compute at least one chunk of `task` into `store`."""
        deadline = time.monotonic() + task.seconds
        with computing(self.precision, device):
            shared, swept, done = jax.device_put(self._in_precision(self.shared)), self._in_precision(task.swept), 0
            while done < len(task.rows):
                # What is left over goes a set at a time, if padding it would cost as much as real sets.
                size = 1 if self.job.in_turn and len(task.rows) - done < self.chunk else self.chunk
                rows = task.rows[done : done + size]
                try:
                    arrays = self._compute(shared, {k: v[done : done + size] for k, v in swept.items()}, rows, size)
                except Exception as error:
                    if not ran_out_of_memory(error):
                        raise
                    self._halve(size)
                    continue
                store.write(rows.start, arrays)
                done += len(rows)
                if time.monotonic() > deadline or is_cancelled():
                    break
        return Finished(task.rows[:done], task.rows[done:])

    def _in_precision(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        with np.errstate(over="ignore"):
            return {name: np.asarray(value, dtype=self.precision) for name, value in values.items()}

    def _compute(self, shared: Any, swept: dict[str, np.ndarray], rows: range, size: int) -> dict[str, np.ndarray]:
        indices = np.arange(rows.start, rows.stop)
        if len(rows) < size:  # repeat the last set, so that every chunk has the shape that was compiled
            padded = np.minimum(np.arange(size), len(rows) - 1)
            swept, indices = {name: column[padded] for name, column in swept.items()}, indices[padded]
        chunk = Chunk(shared, swept, indices)
        if self.under_way and self.job.compute_with_progress:
            with self.under_way.reporting(rows) as report:
                computed = jax.block_until_ready(self.job.compute_with_progress(chunk, report))
        else:
            computed = self.job.compute(chunk)
        arrays = {name: np.asarray(array)[: len(rows)] for name, array in computed.items()}
        return {name: np.asarray(a) for name, a in self.job.finish(arrays).items()} if self.job.finish else arrays

    def _halve(self, size: int) -> None:
        if size == 1:
            raise ModelError(
                "the device ran out of memory on a single parameter set; use a coarser grid, or save less"
            ) from None
        self.chunk = min(self.chunk, size // 2)

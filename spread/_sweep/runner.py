"""Runs a job over a design, a chunk at a time: on all cores, on GPUs or on a cluster."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from spread._memory import require_memory
from spread._sweep.backlog import Backlog
from spread._sweep.design import Design
from spread._sweep.devices import platform_for, precision_for
from spread._sweep.dry_run import DryRun, Planned
from spread._sweep.job import Job
from spread._sweep.options import SweepOptions
from spread._sweep.progress import TICK_SECONDS, WITH_FRACTIONS, Progress
from spread._sweep.reports import SetsUnderWay, callbacks_work
from spread._sweep.store import Store
from spread._sweep.threads import Threads
from spread._sweep.work import Finished, Task, Work

if TYPE_CHECKING:
    from spread._sweep.resuming import Resumption

# Each task's results become one checkpoint file, and one message from a cluster's worker.
_MOST_SETS_PER_TASK, _MOST_BYTES_PER_TASK, _MOST_SECONDS_PER_TASK = 1 << 17, 32e6, 30.0
_FEW_CHUNKS_PER_WORKER = 8  # with more, counting finished chunks moves the bar often enough


class Workers(Protocol):
    least_seconds: float  # the shortest task whose overhead is negligible

    @property
    def worker_count(self) -> int:
        """How many tasks can be computed at once."""

    @property
    def queue_length(self) -> int:
        """How many tasks may be handed out at once, counting those that wait."""

    def sets_in(self, seconds: float) -> float:
        """The most sets to put in a task that should take this long."""

    def start(self, task: Task) -> None: ...

    def next_finished(self, timeout: float) -> Finished | None:
        """A task that has ended, and whose results are now in the store."""

    def close(self, wait: bool) -> None: ...


def run(
    job: Job, design: Design, shared: Mapping[str, Any], options: SweepOptions, identity: str
) -> dict[str, np.ndarray]:
    """Each result of `job` for every set, sets first. `identity` tells a checkpoint what is being computed."""
    if isinstance(options.get("scheduler"), DryRun):
        raise Planned(job, design, shared)
    count, work = design.count, Work(job, shared, precision_for(options), job.cpu_chunk)
    require_memory(count * job.result_bytes, f"the results of {count:,} set(s)", "sweep fewer sets, or save less")
    store, resumption = Store(range(count)), None
    with ExitStack() as stack:
        if (folder := options.get("checkpoint")) is not None:
            from spread._sweep.checkpoint import Checkpoint, build_manifest
            from spread._sweep.resuming import Resumption

            manifest = build_manifest(identity, design, work.precision)
            checkpoint = Checkpoint(Path(folder).expanduser(), manifest, job.revision)
            resumption = Resumption(stack.enter_context(checkpoint.held()), store, count)
        backlog = resumption.backlog if resumption else Backlog(count)
        if backlog.sets or (resumption and resumption.needs_a_trial):
            progress = stack.enter_context(
                closing(Progress(count, count - backlog.sets, bool(options.get("progress"))))
            )
            workers, waits_for_workers = _start_workers(work, store, count, backlog, options, progress), True
            try:
                if not backlog.sets:
                    backlog.give_back(range(min(work.chunk, count)))
                _run_backlog(backlog, design, work, workers, resumption, progress)
            except KeyboardInterrupt as interrupt:
                waits_for_workers = False
                if resumption:
                    interrupt.add_note(f"finished sets are kept in {folder}, and the same command carries on")
                raise
            finally:
                workers.close(wait=waits_for_workers)
        if resumption:
            resumption.remove_outdated()
    return store.read(range(count))


def _start_workers(
    work: Work, store: Store, count: int, backlog: Backlog, options: SweepOptions, progress: Progress
) -> Workers:
    if options.get("scheduler") is None:
        threads = Threads(work, store, count, options.get("device"), reserved=backlog.sets * work.job.result_bytes)
        are_few = backlog.sets <= _FEW_CHUNKS_PER_WORKER * threads.worker_count * work.chunk
        if work.job.compute_with_progress and progress.is_watched and are_few and callbacks_work():
            work.under_way, progress.layout = SetsUnderWay(), WITH_FRACTIONS
        return threads
    from spread._sweep.cluster import Cluster

    return Cluster(work, store, count, platform_for(options), options["scheduler"], progress.advance)


def _run_backlog(
    backlog: Backlog,
    design: Design,
    work: Work,
    workers: Workers,
    resumption: "Resumption | None",
    progress: Progress,
) -> None:
    longest = min(_MOST_SETS_PER_TASK, _MOST_BYTES_PER_TASK / max(work.job.result_bytes, 1))
    began, in_flight, sets_in_flight = time.monotonic(), 0, 0
    while backlog.sets or in_flight:
        # Tasks lengthen as the run goes on: a long sweep makes few files, and a crash costs 1% of it.
        seconds = min(max(workers.least_seconds, (time.monotonic() - began) / 100), _MOST_SECONDS_PER_TASK)
        # They shrink towards the end, so that the workers finish together.
        while backlog.sets and in_flight < workers.queue_length:
            rows = backlog.take(
                min(longest, workers.sets_in(seconds), backlog.sets / (2 * workers.worker_count)), work.chunk
            )
            workers.start(Task(rows, design.take(np.arange(rows.start, rows.stop)), seconds))
            in_flight, sets_in_flight = in_flight + 1, sets_in_flight + len(rows)
        finished = workers.next_finished(TICK_SECONDS)
        if finished is not None:
            in_flight, sets_in_flight = in_flight - 1, sets_in_flight - len(finished.done) - len(finished.left)
            backlog.give_back(finished.left)
            if resumption:
                resumption.keep(finished.done)
            if work.under_way:
                work.under_way.forget(finished.done)
        progress.show(design.count - backlog.sets - sets_in_flight, work.under_way.total() if work.under_way else 0)

"""Runs a job over a design, a chunk at a time, on all cores."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from tqdm import tqdm

from spread._memory import require_memory
from spread._sweep.design import Design
from spread._sweep.devices import computing
from spread._sweep.job import Chunk, Job
from spread._sweep.options import SweepOptions


def run(
    job: Job, design: Design, shared: Mapping[str, Any], options: SweepOptions, identity: str
) -> dict[str, np.ndarray]:
    """Each result of `job` for every set, sets first. `identity` says what is computed, for checkpoints."""
    count, precision = design.count, options.get("precision", "float64")
    require_memory(count * job.result_bytes, f"the results of {count:,} set(s)", "sweep fewer sets, or save less")
    size = min(job.cpu_chunk, max(job.least_chunk, 1 << (-(-count // 2) - 1).bit_length()))
    shared = {name: np.asarray(value, dtype=precision) for name, value in shared.items()}

    def one_chunk(start: int) -> dict[str, np.ndarray]:
        rows = np.minimum(np.arange(start, start + size), count - 1)
        swept = {name: column.astype(precision) for name, column in design.take(rows).items()}
        with computing(precision):
            computed = job.compute(Chunk(shared, swept, rows))
        arrays = {name: np.asarray(array)[: count - start] for name, array in computed.items()}
        return job.finish(arrays) if job.finish else arrays

    results: dict[str, np.ndarray] = {}
    starts = range(0, count, size)
    bar = tqdm(total=count, unit="set", delay=1, leave=False, disable=not options.get("progress"))
    with bar, ThreadPoolExecutor(os.cpu_count()) as pool:
        for start, arrays in zip(starts, pool.map(one_chunk, starts), strict=True):
            for name, array in arrays.items():
                if name not in results:
                    results[name] = np.empty((count, *array.shape[1:]), array.dtype)
                results[name][start : start + size] = array
            bar.update(min(size, count - start))
    return results

"""Jobs with known answers that need no compiling."""

import os
import signal
import time
from functools import partial
from pathlib import Path

import numpy as np

from spread._sweep import runner
from spread._sweep.design import build_design
from spread._sweep.job import Job

ROOT = Path(__file__).parents[2]
OVER = {"a": np.arange(1.0, 12), "b": np.arange(7.0)}
EXPECTED = (10 * OVER["a"][:, None] + OVER["b"] + 0.5).ravel()


def add(chunk):
    total = 10 * chunk.swept["a"] + chunk.swept["b"] + np.asarray(chunk.shared["c"])
    return {
        "total": total,
        "pair": np.stack([total, -total], axis=1),
        "first_of_chunk": np.full(len(total), chunk.rows[0]),
        "status": np.zeros(len(total), np.int8),
    }


def add_noting_rows(seen, chunk):
    seen.update(chunk.rows.tolist())
    return add(chunk)


def add_until(row, error, chunk):
    if chunk.rows[0] >= row:
        time.sleep(0.05)  # the earlier chunks are reported first
        raise error
    return add(chunk)


def add_but_die_once(mark, chunk):
    if chunk.rows[0] == 40 and not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return add(chunk)


def add_naming_worker(seconds, chunk):
    from distributed import get_worker

    time.sleep(seconds)
    return add(chunk) | {"worker": np.full(len(chunk.rows), get_worker().address)}


def job(compute=add, *arguments, **fields):
    return Job(partial(compute, *arguments), **{"cpu_chunk": 4, "working_bytes": 100, "result_bytes": 33} | fields)


def run(toy=None, over=OVER, identity="toy", **options):
    return runner.run(toy or job(), build_design(over), {"c": 0.5}, options, identity)

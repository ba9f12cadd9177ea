"""How many sets make a chunk, and how many chunks are computed at once."""

import math
from typing import NamedTuple

from spread._memory import USABLE_SHARE, require_memory
from spread._sweep.job import Job

_MOST_SETS_ON_A_GPU = 1 << 18  # more than any card has threads
_CHUNKS_PER_GPU = 32  # so a crash loses 3% of a sweep, and workers that join later find sets left
_LEAST_CPU_CHUNKS_ON_A_GPU = 4  # fewer sets would leave most of a card idle


class Sizes(NamedTuple):
    chunk: int
    worker_count: int  # chunks computed at once


def sizes_on_cpu(job: Job, count: int, worker_count: int, free: float) -> Sizes:
    """A chunk's size can change the last digit of its results, so it never depends on the number of cores.

    When memory is short, threads are given up first, and only then is the chunk made smaller.
    """
    fitting = _sets_that_fit(bytes_per_set(job), free)
    chunk = min(job.cpu_chunk, max(job.least_chunk, _power_of_two_above(count / 2)))
    if fitting < chunk:
        chunk = _power_of_two_below(fitting)
    return Sizes(chunk, min(worker_count, fitting // chunk))


def sizes_on_gpus(job: Job, count: int, gpus: int, free: float, precision: str = "float64") -> Sizes:
    """Every card gets a chunk, and many if the sweep is large. A chunk fits in the memory of the fullest card."""
    fitting = _sets_that_fit(bytes_per_set(job, precision), free)
    if job.in_turn:
        return Sizes(1, gpus)
    share = _power_of_two_above(count) if gpus == 1 else _power_of_two_below(max(1, count // gpus))
    piece = _power_of_two_above(max(count / (gpus * _CHUNKS_PER_GPU), _LEAST_CPU_CHUNKS_ON_A_GPU * job.cpu_chunk))
    most = min(max(job.least_chunk, min(share, piece)), _power_of_two_below(fitting), _MOST_SETS_ON_A_GPU)
    equal = _round_number_above(count / math.ceil(count / most))  # so the last chunk needs little padding
    return Sizes(min(max(job.least_chunk, equal), most), gpus)


def bytes_per_set(job: Job, precision: str = "float64") -> float:
    """The memory of a device that each set of a chunk takes."""
    return max((job.working_bytes + job.result_bytes) * (0.5 if precision == "float32" else 1), 1)


def _sets_that_fit(needed: float, free: float) -> int:
    require_memory(needed, "one parameter set", "use a coarser grid or a smaller model, or save less", free)
    return max(1, int(USABLE_SHARE * free / needed))


def _round_number_above(number: float) -> int:
    """There are four to each doubling, so sweeps of about the same size share a compiled program."""
    unit = max(_power_of_two_above(number) // 8, 1)
    return unit * math.ceil(number / unit)


def _power_of_two_above(number: float) -> int:
    return 1 << (math.ceil(number) - 1).bit_length()


def _power_of_two_below(number: int) -> int:
    return 1 << (number.bit_length() - 1)

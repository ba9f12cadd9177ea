"""A speed for one parameter set, whose time is nearly all compiling."""

from dataclasses import replace
from functools import partial

from spread._sweep.compiling import briefly
from spread._sweep.job import Job


def for_one_set(job: Job) -> Job:
    """The same job with no padding and no optimising, both of which slow the compiler."""
    return replace(job, compute=partial(briefly, job.compute), cpu_chunk=1, least_chunk=1)

"""A run that is ready to start: what each kind of model hands to `simulate`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spread._analysis.study import Label
from spread._sweep.job import Job


class Simulation(NamedTuple):
    """`job.compute` is differentiable in forward mode, and its `density` and `front` lie along `coords["time"]`."""

    job: Job
    labels: Mapping[str, Label]
    coords: Mapping[str, Any]
    attrs: Mapping[str, Any]

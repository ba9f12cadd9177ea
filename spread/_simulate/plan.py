"""A run that is ready to start: what each kind of model hands to `simulate`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spread._study.study import Label
from spread._sweep.job import Job


class Simulation(NamedTuple):
    """`job.compute` is differentiable in forward mode, and its `density` and `front` lie along `coords["time"]`."""

    job: Job
    labels: Mapping[str, Label]
    coords: Mapping[str, Any]
    attrs: Mapping[str, Any]
    why_no_speed: str = (  # the note for a set that is OK and has none
        "Where there is no speed, the run was too short or the front too uneven to tell one; the rest can be used."
    )

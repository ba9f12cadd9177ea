"""A run that is ready to start, and the choice of planner for each kind of model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spread._model.traits import Traits
from spread._study.study import Label, Study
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


def plan_simulation(study: Study) -> Simulation:
    match study.structure.traits:
        case Traits(time="discrete", space="none"):
            from spread._simulate.discrete.nonspatial import population_simulation as planner
        case Traits(time="discrete"):
            from spread._simulate.discrete.plan import lifecycle_simulation as planner
        case Traits(space="line" | "plane"):
            from spread._simulate.continuous.diffusion_plan import diffusion_simulation as planner
        case _:
            from spread._simulate.continuous.plan import growth_simulation as planner
    return planner(study)

"""The planner that suits each kind of model."""

from spread._model.traits import Traits
from spread._simulate.plan import Simulation
from spread._study.study import Study


def plan_simulation(study: Study) -> Simulation:
    match study.structure.traits:
        case Traits(time="discrete", space="none"):
            from spread._simulate.discrete.nonspatial import nonspatial_simulation as planner
        case Traits(time="discrete"):
            from spread._simulate.discrete.plan import spatial_simulation as planner
        case _:
            from spread._simulate.continuous.plan import continuous_simulation as planner
    return planner(study)

"""What must hold of a set before a life cycle is simulated."""

from collections.abc import Iterator

import numpy as np

from spread._dynamics.discrete import rates
from spread._dynamics.discrete.environment import environment_requirements, in_each_state, varied_names
from spread._errors import ModelError
from spread._fronts.tracking import threshold_requirements
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.requirements import Requirement
from spread._model.structure import Structure
from spread._space.grid import Grid
from spread._space.initial import check_initial, habitable, initial_density, initial_requirements, on_grid
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Study


def run_requirements(structure: Structure, scope: Scope, grid: Grid | None) -> Iterator[Requirement]:
    """With `scope` in NumPy or in JAX. Rates are checked at each step of the run instead."""
    yield from initial_requirements(structure, scope, grid)
    yield from threshold_requirements(structure, scope)
    yield from environment_requirements(structure, scope)
    if grid and not kernels_vary(structure):
        yield from rates.kernel_requirements(structure, scope)


def kernels_vary(structure: Structure) -> bool:
    return not structure.names_in(structure.scenario.kernels).isdisjoint(varied_names(structure))


def check_rates(study: Study, grid: Grid | None) -> None:
    """Raise an error for a rate or a kernel that is invalid in all sets."""
    structure, environment = study.structure, study.structure.scenario.environment
    if not structure.scenario.initial and not rates.lifecycle_of(structure).inflow:
        raise ModelError(
            "initial: is missing, so there is nobody to simulate; give a stage its starting density, "
            "or in space a release such as { at = 0, amount = 10 }"
        )
    scope = at_density(structure, on_grid(first_set(study), grid))
    not_known_yet = set(environment.draws if environment else ())
    if grid is None:
        not_known_yet |= {"x", "y"} | structure.maps
    no_data = np.logical_not(habitable(structure, scope))

    def excused(requirement: Requirement) -> Requirement:
        """At zero density, a rate such as female / total may be undefined."""
        uses_density = bool(structure.depends_on(*requirement.formulas) & structure.densities)
        return requirement.excused_where(no_data | (~np.isfinite(requirement.value) & uses_density))

    for own in in_each_state(structure, scope) if environment else [scope]:
        # A rate may depend on a swept parameter through a value that the environment sets, so it is not checked here.
        unchecked = not_known_yet | (varied_names(structure) if study.design.columns else set())
        listed = (
            one
            for one in rates.requirements(structure, own)
            if structure.depends_on(*one.formulas).isdisjoint(unchecked)
        )
        raise_shared_faults(study, map(excused, listed))


def check_run(study: Study, grid: Grid | None) -> None:
    check_rates(study, grid)
    check_initial(study.structure, grid)
    raise_shared_faults(study, run_requirements(study.structure, first_set(study), grid))
    if grid and not rates.lifecycle_of(study.structure).inflow:
        _check_start_is_not_empty(study, grid)


def _check_start_is_not_empty(study: Study, grid: Grid) -> None:
    structure = study.structure
    used = structure.names_in(structure.scenario.initial)
    if used.isdisjoint({"x", "y"}) or not used.isdisjoint(study.design.columns):
        return
    if not initial_density(structure, first_set(study), grid).any():
        raise ModelError(
            f"initial: is 0 at every point of the grid, which has cells of {grid.dx:g} from x = {grid.low[-1]:g} to "
            f"{grid.high[-1]:g}; give bounds and a dx that hold it, or a release {{ at, amount }}"
        )

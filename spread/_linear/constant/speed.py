"""`speed` of a life cycle in a uniform, constant habitat."""

from functools import partial

import numpy as np
import xarray as xr

from spread._dynamics.density_probe import names_behind_rise, rises_with_density
from spread._dynamics.discrete import rates
from spread._linear.constant.sensitivity import sensitivities
from spread._linear.constant.solve import linearise, solve, solve_with_gradients
from spread._linear.one_set import for_one_set
from spread._model.densities import at_density
from spread._model.structure import Structure
from spread._numerics.kernels.families import FAMILIES
from spread._study.labels import SPEED_LABELS, parameter_coords
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Study
from spread._sweep.job import Arrays, Chunk, Job

_LARGE_SWEEP = 50_000  # sets
# If nothing moves, a report shows only these and the variables about growth.
_WITHOUT_MOVEMENT = ("stable_structure", "reproductive_value", "status")


def compute_speeds(structure: Structure, with_sensitivities: bool, allee: bool | None, chunk: Chunk) -> Arrays:
    model = linearise(structure, chunk, allee)
    if not with_sensitivities:
        return solve(model)
    arrays, gradients = solve_with_gradients(model, structure.traits.disperses)
    return arrays | sensitivities(structure, chunk, arrays, gradients)


def speed_job(structure: Structure, with_sensitivities: bool = False, sets: int = 1, allee: bool | None = None) -> Job:
    size, moves = len(structure.stages), [move for _, move in rates.parts_of(structure)]
    quadrature = sum(FAMILIES[m.family].cost if m.kernel.distances is None else m.kernel.distances.size for m in moves)
    elements = len(moves) * size**2 + quadrature // 4
    # Two sizes of chunk serve every sweep, so that the solver is seldom compiled. The larger needs fewer calls.
    chunk = 1 << max(int(np.log2(40_000 / elements)), 0)
    chunk *= 16 if sets >= _LARGE_SWEEP and not with_sensitivities else 1
    per_parameter = len(structure.scalar_parameters) * with_sensitivities
    return Job(
        compute=partial(compute_speeds, structure, with_sensitivities, allee),
        cpu_chunk=chunk,
        least_chunk=chunk,
        working_bytes=8 * (50 + elements * (14 + per_parameter)),
        result_bytes=8 * (5 + 3 * size + 4 * per_parameter + 4 * size**2 * with_sensitivities),
    )


def check_for_speed(study: Study) -> None:
    structure = study.structure
    rates.require_linear_form(structure, "speed")
    scope = at_density(structure, first_set(study))
    raise_shared_faults(study, rates.speed_requirements(structure, scope))


def _shared_allee_effect(study: Study) -> bool | None:
    """Whether there is an Allee effect; or None if that may differ between sets. NumPy answers with no compiling."""
    structure = study.structure
    if not names_behind_rise(structure).isdisjoint(study.design.columns):
        return None
    with np.errstate(all="ignore"):
        return bool(rises_with_density(structure, at_density(structure, first_set(study))).any())


def constant_speed(study: Study, sensitivities: bool) -> xr.Dataset:
    check_for_speed(study)
    job = speed_job(study.structure, sensitivities, study.design.count, _shared_allee_effect(study))
    arrays = study.run(job if study.design.columns else for_one_set(job))
    stages = list(study.structure.stages)
    result = study.label(arrays, SPEED_LABELS, {"to": stages, "from": stages} | parameter_coords(study.structure))
    if not study.structure.traits.disperses:
        is_defined = bool(study.structure.scenario.kernels)
        remedy = 'give one kernel = "NAME"' if is_defined else "add one (--kernel, --disperses)"
        result.attrs["notes"] = f"No transition has a kernel, so nothing moves; {remedy} for a speed."
        for name in set(result.data_vars).difference(_WITHOUT_MOVEMENT):
            result[name].attrs["detail"] = int(not str(name).startswith("growth_"))
    return result

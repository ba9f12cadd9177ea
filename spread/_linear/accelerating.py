"""Amends a result of `speed` where the front accelerates for a reason that the linearisation does not show.

Either growth per individual is unbounded as density falls to zero, or the initial density has a fat tail.
"""

import numpy as np
import xarray as xr

from spread._dynamics.continuous.diffusion import coefficients
from spread._dynamics.continuous.leading_edge import leading_edge
from spread._dynamics.discrete.rate_bounds import grows_without_limit_when_rare
from spread._space.initial import has_fat_start
from spread._status import Status
from spread._study.study import Study

_DERIVATIVES = ("sensitivity", "elasticity", "matrix_sensitivity", "matrix_elasticity")
_FRONT_VARIABLES = ("speed_error", "decay_rate", "front_structure", *_DERIVATIVES)


def _is_unbounded(study: Study, rows: np.ndarray) -> np.ndarray:
    """For each of these sets, whether growth per individual is unbounded as density falls to zero."""
    structure = study.structure
    if structure.traits.time == "discrete":
        return grows_without_limit_when_rare(study, rows)
    places = {"x": np.zeros(1)} | {name: study.shared[name] for name in structure.maps}
    moves = np.ravel(sum(coefficients(structure, study.scope_by_set(rows)))) > 0
    return leading_edge(study, places, 0, rows).is_unbounded & moves


def with_accelerating(study: Study, result: xr.Dataset) -> xr.Dataset:
    """Give such sets the status `ACCELERATING` and infinite speeds, and blank what describes their front."""
    structure, is_discrete = study.structure, study.structure.traits.time == "discrete"
    if is_discrete and not structure.traits.disperses:
        return result
    status, growth = result["status"].values.ravel(), result["growth_rate"].values.ravel()
    accelerates = np.zeros(len(status), bool)
    has_no_rate = status == Status.ALLEE if is_discrete else np.isnan(growth) & (status != Status.INVALID)
    if (rows := np.flatnonzero(has_no_rate)).size:
        accelerates[rows] = _is_unbounded(study, rows)
    replacement_rate = 1 if is_discrete else 0
    if "x" in (used := structure.names_in(structure.scenario.initial)):
        rows = np.arange(1 if used.isdisjoint(study.design.columns) else len(status))
        accelerates |= has_fat_start(study, rows) & (growth > replacement_rate) & (status != Status.INVALID)
    if not accelerates.any():
        return result
    replacements = dict.fromkeys(_FRONT_VARIABLES, np.nan) | {
        "speed": np.inf,
        "speed_left": np.inf,
        "status": Status.ACCELERATING,
    }
    for name in replacements.keys() & result.keys():
        values = result[name].values.copy()
        values.reshape(len(status), -1)[accelerates] = replacements[name]
        result[name] = result[name].copy(data=values)
    return result

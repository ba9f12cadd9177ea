"""Sets whose front has no finite speed, for a reason that the linear model at zero density does not show."""

import numpy as np
import xarray as xr

from spread._dynamics.continuous.diffusion import coefficients
from spread._dynamics.continuous.leading_edge import leading_edge
from spread._dynamics.discrete.rate_bounds import grows_without_limit_when_rare
from spread._space.initial import has_fat_start
from spread._status import Status
from spread._study.study import Study

_DERIVATIVES = ("sensitivity", "elasticity", "matrix_sensitivity", "matrix_elasticity")
_OF_THE_FRONT = ("speed_error", "decay_rate", "front_structure", *_DERIVATIVES)


def _is_unbounded(study: Study, rows: np.ndarray) -> np.ndarray:
    """Whether growth per individual has no limit as density falls to zero."""
    structure = study.structure
    if structure.traits.time == "discrete":
        return grows_without_limit_when_rare(study, rows)
    places = {"x": np.zeros(1)} | {name: study.shared[name] for name in structure.maps}
    moves = np.ravel(sum(coefficients(structure, study.scope_by_set(rows)))) > 0
    return leading_edge(study, places, 0, rows).is_unbounded & moves


def with_accelerating(study: Study, result: xr.Dataset) -> xr.Dataset:
    """Give `ACCELERATING` where growth is unbounded at zero density, or a growing population starts with a fat tail."""
    structure, is_discrete = study.structure, study.structure.traits.time == "discrete"
    if is_discrete and not structure.traits.disperses:
        return result
    status, growth = result["status"].values.ravel(), result["growth_rate"].values.ravel()
    accelerates = np.zeros(len(status), bool)
    has_no_rate = status == Status.ALLEE if is_discrete else np.isnan(growth) & (status != Status.INVALID)
    if (rows := np.flatnonzero(has_no_rate)).size:
        accelerates[rows] = _is_unbounded(study, rows)
    if "x" in (used := structure.names_in(structure.scenario.initial)):
        rows = np.arange(1 if used.isdisjoint(study.design.columns) else len(status))
        accelerates |= has_fat_start(study, rows) & (growth > is_discrete) & (status != Status.INVALID)
    if not accelerates.any():
        return result
    marks = dict.fromkeys(_OF_THE_FRONT, np.nan) | {
        "speed": np.inf,
        "speed_left": np.inf,
        "status": Status.ACCELERATING,
    }
    for name in marks.keys() & result.keys():
        values = result[name].values.copy()
        values.reshape(len(status), -1)[accelerates] = marks[name]
        result[name] = result[name].copy(data=values)
    return result

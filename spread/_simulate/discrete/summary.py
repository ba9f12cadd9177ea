"""From the arrays of a life cycle's compiled run to its result: statuses, speeds, and means over replicates."""

import numpy as np

from spread._fronts.discrete_criteria import LifeCycleCriteria
from spread._fronts.outcome import Expectation, FrontRecord, classify_run, implied_speeds
from spread._fronts.speed_from_positions import stochastic_growth
from spread._status import Status
from spread._sweep.job import Arrays

_BY_PLACE_OR_TIME = ("final", "front", "arrival_time", "density", "area")


def summarise_runs(
    criteria: LifeCycleCriteria, expectation: Expectation, has_replicates: bool, arrays: dict[str, np.ndarray]
) -> Arrays:
    rows, history, valid, grid_error = (arrays.pop(name) for name in ("rows", "history", "valid", "grid_error"))
    final, arrival, log_growth = arrays["final"], arrays["arrival_time"], arrays.pop("rare_growth", None)
    if not has_replicates:
        history, final, arrival = history[:, None], final[:, None], arrival[:, None]
    valid = valid.reshape(len(rows), -1).all(axis=1) & expectation.is_valid[rows]
    status, measured = np.full(len(rows), Status.INVALID, np.int8), {}
    for k in np.flatnonzero(valid):
        expected, rare_growth = expectation.select(rows[k]), (np.nan, np.nan)
        if log_growth is not None and expected.is_linear and criteria.is_uniform:
            rare_growth = stochastic_growth(np.atleast_2d(log_growth[k]))
        records = [
            FrontRecord(times, state, positions=readings[:, 0], totals=readings[:, 1], rare_growth=rare_growth)
            for times, state, readings in zip(arrival[k], final[k], history[k], strict=True)
        ]
        found = {int(classify_run(record, expected, criteria)) for record in records}
        # If some replicates die out and others spread, there is no single speed.
        status[k] = Status.NOT_FOUND if found == {Status.OK, Status.NO_GROWTH} else max(found)
        if status[k] == Status.OK:
            measured[k] = criteria.speed(records, expected, grid_error[k].max())
    speeds = implied_speeds(status, final.dtype)
    for k, speed_and_error in measured.items():
        speeds[:, k] = speed_and_error
    if not valid.all() or (status >= Status.BLOW_UP).any():
        arrays |= _blanked(arrays, valid, status)
    if has_replicates:
        fronts = arrays["front"]
        arrays["front_threshold"] = arrays["front_threshold"][:, 0]
        arrays["front_mean"] = fronts.mean(axis=1)
        arrays["front_sd"] = fronts.std(axis=1, ddof=1) if fronts.shape[1] > 1 else np.nan * fronts[:, 0]
    return arrays | {"speed": speeds[0], "speed_error": speeds[1], "status": status}


def _blanked(arrays: Arrays, valid: np.ndarray, status: np.ndarray) -> Arrays:
    """NaN for all of a set that was invalid from the start, and for the final state of one that failed later."""
    blanked = {name: np.array(arrays[name]) for name in _BY_PLACE_OR_TIME if name in arrays}
    for array in blanked.values():
        array[~valid] = np.nan
    blanked["final"][np.isin(status, (Status.BLOW_UP, Status.INVALID))] = np.nan
    return blanked

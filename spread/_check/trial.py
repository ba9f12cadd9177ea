"""Running one case on one device: its error and its times."""

import time
from typing import NamedTuple

import numpy as np

from spread._check.cases import Answer, Case
from spread._status import Status

_ROUND_OFF = {"float64": 1e-9, "float32": 1e-4}  # relative tolerances


class Trial(NamedTuple):
    sets: int
    error: float  # relative, of the answer that is worst beside its tolerance
    tolerance: float
    first_seconds: float  # compiling included
    seconds: float
    miss: str  # what is wrong; empty if nothing is


def _error_and_tolerance(answer: Answer, precision: str) -> tuple[float, float]:
    error = np.max(np.abs(np.asarray(answer.found, float) / np.asarray(answer.known) - 1))
    return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf)), max(answer.tolerance, _ROUND_OFF[precision])


def run_trial(case: Case, device: str, precision: str) -> Trial:
    """The case is run twice, and both results must be right."""
    times, errors, statuses = [], [], set()
    for _ in range(2):
        began = time.perf_counter()
        result = case.run(device=device, precision=precision)
        times.append(time.perf_counter() - began)
        statuses.update(np.unique(result.status).tolist())
        errors += [_error_and_tolerance(answer, precision) for answer in case.answers(result)]
    error, tolerance = max(errors, key=lambda pair: pair[0] / pair[1])
    miss = f"an error of {error:.1e} is over the tolerance of {tolerance:.0e}" if error > tolerance else ""
    if failed := statuses - {Status.OK}:
        miss = f"a set has the status {Status(min(failed)).name}"
    return Trial(result.status.size, error, tolerance, times[0], times[1], miss)

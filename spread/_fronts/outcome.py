"""What became of a front: one order of questions for every kind of model.

A run hands over a `FrontRecord`, and its planner an `Expectation`. Each kind of model has its own `Criteria`, which
hold its thresholds and its estimator of speed.
"""

from typing import Any, NamedTuple

import numpy as np

from spread._dynamics.continuous.leading_edge import Drive
from spread._fronts.speed_from_arrivals import Visits
from spread._status import Status


class FrontRecord(NamedTuple):
    """What was observed in one run of a life cycle, or in a batch of runs in continuous time, with the sets first."""

    arrival: np.ndarray  # by place: when the density first reached the threshold; not finite if it never did
    final: np.ndarray  # by stage and place
    # In discrete time:
    positions: Any = None  # (steps + 1,): of the front, in units of distance; NaN while it is below the threshold
    totals: Any = None  # (steps + 1,): the sum over cells of the density that marks the front
    rare_growth: tuple[float, float] = (np.nan, np.nan)  # in random years: log growth per step, and its standard error
    # In continuous time:
    solver_status: Any = Status.OK
    visits: Any = None  # `Visits`: the crossing times at each place, followed by those of any coarse copy
    is_dying: Any = False  # the total is negligible at the end, or below its start and still falling

    @classmethod
    def of_crossings(cls, visits: Visits, final: np.ndarray, status: np.ndarray, is_dying: Any) -> "FrontRecord":
        arrival = visits.first[:, : final.shape[-1]]
        return cls(arrival, final, solver_status=status, visits=visits, is_dying=is_dying)


class Expectation(NamedTuple):
    """What the formulas predict before a run. Each field is (sets,), or keeps its default where it is not known."""

    is_valid: Any = True
    drive: Any = Drive.UNKNOWN  # in continuous time, whether the front is pulled or pushed
    is_pushed: Any = False  # in a life cycle, some rate rises with density
    decay_length: Any = np.nan  # the distance over which the leading edge falls by a factor e
    dispersal_length: Any = np.nan  # a typical move of a life cycle; with diffusion, √(D·duration)
    is_coarse: Any = False  # a cell is wider than a kernel, or than the decay length
    grid_error: Any = np.nan  # of the speed, in cells per unit of time
    jump: Any = 0.0  # positive if a rate jumps with density; in continuous time, the jump in growth per individual
    cannot_grow: Any = False  # the upper bound on growth is at most 1 per step, and nobody flows in
    is_linear: Any = False  # no rate exceeds its value at zero density, and nobody flows in
    must_accelerate: Any = False  # a front that moves at all has no finite speed
    has_fat_kernel: Any = False  # a fat-tailed kernel lies on a cycle of stages that grows where rates are best
    has_fat_start: Any = False  # the initial density falls more slowly with x than any exponential

    def select(self, rows: Any) -> "Expectation":
        return Expectation(*(field[rows] if isinstance(field, np.ndarray) else field for field in self))


class Criteria:
    """How one kind of model answers each question, for one run or for each of a batch. By default the answer is no."""

    def failure(self, record: FrontRecord, expected: Expectation) -> Any:
        """The status of a computation that failed, or else OK."""
        return record.solver_status

    def is_too_coarse(self, record: FrontRecord, expected: Expectation) -> Any:
        return False

    def must_accelerate(self, record: FrontRecord, expected: Expectation) -> Any:
        return False

    def contradicts_theory(self, record: FrontRecord, expected: Expectation) -> Any:
        return False

    def has_died_out(self, record: FrontRecord, expected: Expectation) -> Any:
        return False

    def is_unseen(self, record: FrontRecord, expected: Expectation) -> Any:
        return False

    def has_hit_an_edge(self, record: FrontRecord, expected: Expectation) -> Any:
        return False

    def is_accelerating(self, record: FrontRecord, expected: Expectation) -> Any:
        return False


def classify_run(record: FrontRecord, expected: Expectation, criteria: Criteria) -> np.ndarray:
    """The status of a run, or of each in a batch. The first question that is answered yes decides it."""
    questions = (
        (criteria.is_too_coarse, Status.NOT_CONVERGED),
        # Such a front soon outruns any grid, so this comes before the questions about where it was seen.
        (criteria.must_accelerate, Status.ACCELERATING),
        (criteria.contradicts_theory, Status.NOT_CONVERGED),
        (criteria.has_died_out, Status.NO_GROWTH),
        (criteria.is_unseen, Status.NOT_FOUND),
        (criteria.has_hit_an_edge, Status.HIT_BOUNDARY),
        (criteria.is_accelerating, Status.ACCELERATING),
    )
    status = np.array(criteria.failure(record, expected), np.int8)
    is_open = status == Status.OK
    for question, outcome in questions:
        if not np.count_nonzero(is_open):
            break
        if np.count_nonzero(answer := question(record, expected)):
            status[is_open & answer] = outcome
            is_open = status == Status.OK
    return status


def implied_speeds(status: np.ndarray, dtype: Any) -> np.ndarray:
    """(2, sets): the speed and its error where the status implies them, and NaN elsewhere."""
    speeds = np.full((2, len(status)), np.nan, dtype)
    speeds[:, status == Status.NO_GROWTH] = 0
    speeds[0, status == Status.ACCELERATING] = np.inf
    return speeds

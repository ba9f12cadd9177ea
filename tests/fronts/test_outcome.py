"""The order in which `classify_run` asks its questions."""

import numpy as np

from spread import Status
from spread._fronts.outcome import Criteria, Expectation, FrontRecord, classify_run

QUESTIONS = {
    "is_too_coarse": Status.NOT_CONVERGED,
    "must_accelerate": Status.ACCELERATING,
    "contradicts_theory": Status.NOT_CONVERGED,
    "has_died_out": Status.NO_GROWTH,
    "is_unseen": Status.NOT_FOUND,
    "has_hit_an_edge": Status.HIT_BOUNDARY,
    "is_accelerating": Status.ACCELERATING,
}


def test_a_failure_and_then_the_first_yes_decide_each_set():
    """Set 0 has failed, and set k answers yes from the k-th question onwards."""
    sets, criteria = np.arange(len(QUESTIONS) + 2), Criteria()
    for number, name in enumerate(QUESTIONS, start=1):
        setattr(criteria, name, lambda *_, number=number: sets <= number)
    record = FrontRecord(None, None, solver_status=np.where(sets == 0, Status.BLOW_UP, Status.OK))
    assert classify_run(record, Expectation(), criteria).tolist() == [Status.BLOW_UP, *QUESTIONS.values(), Status.OK]

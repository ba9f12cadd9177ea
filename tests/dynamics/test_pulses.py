"""Pulses are counted: each population here is a tally of one kind of pulse."""

from fractions import Fraction

import numpy as np
import pytest

import spread
from spread import Status

TALLIES = spread.Model(
    parameters={"T": 0.1},
    growth={"periodic": 0, "from_zero": 0, "listed": 0, "seen": 0, "migrants": 0},
    migration={"immigration": {"migrants": "1 / T"}, "period": "T"},
    pulses=[
        {"period": "T", "set": {"periodic": "periodic + 1"}},
        {"period": "3 * T", "start": 0, "set": {"from_zero": "from_zero + 1"}},
        {"times": [0.3, 0, 3, 0.3, 3.5], "set": {"listed": "listed + 1", "seen": "seen + periodic + 100 * migrants"}},
    ],
    run={"duration": 3},
)
PERIODS = [Fraction(a, b) for a, b in [(1, 10), (3, 10), (1, 3), (1, 7), (3, 1000), (7, 100), (3, 1), (31, 10)]]


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_no_pulse_is_lost_or_doubled(precision):
    run = spread.simulate(TALLIES, over={"T": list(map(float, PERIODS))}, precision=precision)
    assert (run.status == Status.OK).all()
    for T, final in zip(PERIODS, run.final.values, strict=True):
        # Where they coincide, migration comes first and then the pulses as listed.
        seen = 101 * (2 * (Fraction(3, 10) // T) + 3 // T)
        np.testing.assert_allclose(final, [3 // T, 1 // T + 1, 4, seen, 3 // T], rtol=1e-6)


def test_both_sides_of_a_pulse_are_saved_at_the_start_and_the_end():
    run = spread.simulate(TALLIES, over={"T": [0.1] * 8}).isel(T=0)
    listed = run.density.sel(stage="listed")
    assert (np.diff(run.time) > 0).all()
    assert listed.values[[0, 1, -2, -1]].tolist() == [0, 1, 3, 4]
    assert listed.sel(time=[np.nextafter(0.3, 0), 0.3]).values.tolist() == [1, 3]


def test_a_bad_period_spoils_only_its_own_set():
    run = spread.simulate(TALLIES, over={"T": [1, 0, -1, np.nan, 1e-12, 1, 1, 1.5]})
    assert run.status.values.tolist() == [0, *[Status.INVALID] * 4, 0, 0, 0]
    np.testing.assert_array_equal(run.final.sel(stage="periodic"), [3, *[np.nan] * 4, 3, 3, 2])

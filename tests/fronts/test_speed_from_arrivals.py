"""The speed that is read from times of arrival and departure, for fronts whose motion is given."""

import numpy as np
import pytest

from spread._fronts.speed_from_arrivals import Visits, chain_speed

TIMES, PLACES = np.linspace(0, 100, 20_001)[:, None], np.arange(400)


def speed_of(right, left=0):
    occupied = (right >= PLACES) & (left <= PLACES)
    first, last = np.where(occupied, TIMES, np.inf).min(axis=0), np.where(occupied, TIMES, -np.inf).max(axis=0)
    return [
        value.item()
        for value in chain_speed(Visits(first[None], last[None], *np.full((2, 1, len(PLACES)), np.nan)), 100)
    ]


@pytest.mark.parametrize(
    ("right", "left", "expected"),
    [
        (10 + 2 * TIMES, 0, 2),
        (10 + 8 * TIMES, 0, 8),  # runs off the end
        (190 + 1.5 * TIMES, 210 - 1.5 * TIMES, 1.5),  # appears late, and spreads both ways
        (300 - 2 * TIMES, 0, -2),
        (300 - 2 * TIMES, 2 * TIMES, -2),  # shrinks from both sides to nothing
        (np.minimum(100 + 9 * TIMES, 210 - 2 * TIMES), 0, -2),  # overshoots, and then retreats
        (10 + 2 * TIMES + 9 * np.sin(TIMES), 0, 2),
        (np.minimum(10 + 2 * TIMES, 50), 0, 0),
        (np.minimum(10 + 2 * TIMES, 170), 0, 0),
        (50.5 + 0 * TIMES, 0, 0),
    ],
)
def test_the_speed_is_that_of_the_furthest_edge(right, left, expected):
    speed, error = speed_of(right, left)
    assert speed == pytest.approx(expected, rel=0.02)
    assert abs(speed - expected) <= error


def test_a_front_that_only_swings_is_not_given_the_speed_of_its_last_swing():
    assert np.isnan(speed_of(50 + 9.5 * np.cos(2 * np.pi * TIMES / 8))).all()


def test_without_a_front_there_is_no_speed():
    assert np.isnan(speed_of(-1 + 0 * TIMES)).all() and np.isnan(speed_of(500 + 0 * TIMES)).all()

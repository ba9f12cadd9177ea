"""`speed` is that of empty, unbounded space, and says so when the model has a resident or bounds."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import spread
from spread import Status

CASES = Path(__file__).parents[1] / "cases" / "numbers"
COMPETITORS = spread.load(CASES / "competition_speed.toml")
RESERVE = spread.load(CASES / "subcritical_reserve.toml")


def growth_in_a_reserve(length, growth=2):
    """Under a Laplace kernel of scale 1 (Kot and Schaffer 1986)."""
    return growth / (1 + brentq(lambda w: w * np.tan(w * length / 2) - 1, 0, 0.9999 * np.pi / length) ** 2)


def test_the_command_says_that_a_competitor_was_passed_over(command):
    printed = command("speed", CASES / "competition_speed.toml").stdout
    assert "NOT_FOUND: these numbers are for empty space, but [initial] puts v ahead" in printed
    assert "Use simulate" in printed and Status.NOT_FOUND.advice not in printed


def test_only_the_sets_with_a_resident_lose_their_status():
    model = COMPETITORS.replace(parameters={"v0": 1}, initial={"u": {"at": 0, "amount": 1}, "v": "v0 * (x > 50)"})
    result = spread.speed(model, over={"v0": [0, 1]})
    assert result.status.values.tolist() == [Status.OK, Status.NOT_FOUND]
    np.testing.assert_allclose(result.speed, np.sqrt(2 * np.log(2)))


def test_species_that_are_released_together_meet_empty_space():
    result = spread.speed(COMPETITORS.replace(initial={"v": "abs(x) < 5"}))
    assert result.status == Status.OK and "notes" not in result.attrs


def test_a_resident_that_changes_nothing_gets_only_a_note():
    transitions = [{"from": "u", "to": "u", "rate": "2/(1 + u)", "kernel": "k"}, {"from": "v", "to": "v", "rate": 1}]
    result = spread.speed(COMPETITORS.replace(lifecycle={"transitions": transitions}))
    assert result.status == Status.OK and "for empty space" in result.attrs["notes"]


def test_a_reserve_that_is_too_small(command):
    result = spread.speed(RESERVE)
    assert result.status == Status.OK and result.growth_rate == 2
    warning = f"cannot persist within them: its growth rate there is {growth_in_a_reserve(1):.4g}"
    assert "bounds were passed over" in result.attrs["notes"] and warning in result.attrs["notes"]
    assert warning in command("speed", CASES / "subcritical_reserve.toml").stdout


def test_wide_bounds_closed_ends_and_a_sweep_of_sizes():
    model = RESERVE.replace(parameters={"L": 100}, space={"bounds": [0, "L"]})
    notes = spread.speed(model).attrs["notes"]
    assert "bounds were passed over" in notes and "persist" not in notes
    assert f"rate is {growth_in_a_reserve(3):.4g}" in spread.speed(model.with_parameters(L=3)).attrs["notes"]
    assert "In 2 set(s)" in spread.speed(model, over={"L": [0.5, 1, 100]}).attrs["notes"]
    assert "is the same" in spread.speed(RESERVE.replace(space={"boundary": "reflecting"})).attrs["notes"]


def test_diffusion_within_less_than_the_critical_length():
    model = spread.Model(growth={"n": "n * (1 - n)"}, diffusion={"n": 1}, space={"bounds": [0, 3]})
    result = spread.speed(model)
    assert result.speed == pytest.approx(2) and f"there is {1 - np.pi**2 / 9:.4g}" in result.attrs["notes"]

"""Pulsed models whose modes fall or rise by many e-folds within a period, against closed forms and SciPy."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import spread
from spread import Status
from spread._numerics.continuation.newton import newton
from spread._numerics.ode import floquet
from spread._steady import programs
from spread._steady.setup import prepare
from spread._steady.system import ModelSystem
from spread._study.study import Study
from spread._sweep.devices import computing

MEASLES = spread.load(Path(__file__).parents[1] / "cases" / "numbers" / "pulse_vaccination.toml")
# Each varied parameter needs a program of its own, so `x` stands for either the interval or the share vaccinated.
EITHER = MEASLES.replace(
    parameters={"x": 1, "x_is_p": 0, "share": 0.9, "p": "where(x_is_p == 1, x, share)", "T": "where(x_is_p == 1, 2, x)"}
)
# Predators are released, and a share of the pests is killed. `day` and `one` are the units of time and density.
PESTS = spread.Model(
    parameters={"r": 1, "a": 1, "c": 0.5, "d": 1, "kill": 0.2, "release": 1, "T": 1, "day": 1, "one": 1},
    growth={
        "pest": "pest * (r * (1 - pest / one) - a * predator / one) / day",
        "predator": "predator * (c * a * pest / one - d) / day",
    },
    pulses=[{"period": "T * day", "set": {"pest": "(1 - kill) * pest", "predator": "predator + release * one"}}],
    initial={"pest": "0.1 * one", "predator": "one"},
)


def log_multiplier(p, T):
    """Of an infection among the vaccinated (Shulgin, Stone and Agur 1998)."""
    mean = 1 - p * np.expm1(0.02 * T) / (0.02 * T * (p + np.expm1(0.02 * T)))
    return T * (1800 * mean - 100.02)


def test_the_longest_interval_between_vaccinations():
    found = spread.threshold(EITHER, "x", (1, 12), over={"share": [0.9, 0.8, 0.7]})
    expected = [brentq(lambda T, p=p: log_multiplier(p, T), 1, 12) for p in (0.9, 0.8, 0.7)]
    assert_allclose(expected, [4.75227, 3.88880, 3.15028], atol=5e-6)
    assert_allclose(found.threshold, expected, rtol=1e-8)
    assert (found.kind == "branch point").all()


def test_the_least_share_to_vaccinate():
    model = EITHER.with_parameters(x_is_p=1)
    assert spread.threshold(model, "x", (0.6, 0.99)).status == Status.NOT_FOUND
    found = spread.threshold(model, "x", (0.9, 0.1))
    assert found.threshold == pytest.approx(brentq(log_multiplier, 0.1, 0.9, args=(2,)), rel=1e-8)


def test_the_orbit_without_measles_is_stable():
    orbits = spread.equilibria(MEASLES)
    assert orbits.status == Status.OK and orbits.stable.values.tolist() == [True]
    assert orbits.multiplier.item() == pytest.approx(0.1 * np.exp(-0.04), rel=1e-9)


def test_the_implicit_method_beside_states_that_it_cannot_step():
    study = Study("threshold", MEASLES.replace(run={"method": "implicit", "max_steps": 4000}), None, {})
    set_index, susceptible = np.zeros(3, int), 1 - 0.9 * np.exp(0.1) / (np.exp(0.1) - 0.1)
    z = np.array([[susceptible, 0, 5], [1e60, 1e60, 5], [np.nan, 1, 5]])
    with computing(), np.errstate(all="ignore"):
        setup = prepare(study, "T", (1.0, 12.0))
        setup = replace(setup, tried_first=replace(setup.tried_first, max_steps=1))  # so the explicit method fails
        system = ModelSystem(setup, np.array([[5, 0.9]]), z[:1, :2])
        multipliers = system.spectrum(set_index[:1], z[:1], system.linearise(set_index, z).take(np.arange(1)))
    assert_allclose(multipliers[0], [np.exp(log_multiplier(0.9, 5)), 0.1 * np.exp(-0.1)], rtol=1e-6)


def test_a_pest_that_falls_by_thousands_of_e_folds_and_comes_back():
    """Without pests, the multiplier is (1 − kill)·exp(r·T − a·release / d)."""
    model = PESTS.with_parameters(r=4000, a=4000, d=5, release=6, c=0)
    found = spread.threshold(model, "release", (12, 1), over=pd.DataFrame({"one": [1, 1e9], "day": [1, 365]}))
    assert_allclose(found.threshold, 5 * (1 + np.log(0.8) / 4000), rtol=1e-9)


def scipy_period(row, start):
    """The state a period on, and the monodromy matrix, from the variational equations."""

    def slope(_, state):
        (x, y), matrix = state[:2], state[2:].reshape(2, 2)
        growth = np.array([row.r * (1 - x) - row.a * y, row.c * row.a * x - row.d])
        jacobian = np.diag(growth) + np.array([[-row.r * x, -row.a * x], [row.c * row.a * y, 0]])
        return np.r_[growth * (x, y), (jacobian @ matrix).ravel()]

    end = solve_ivp(slope, (0, row["T"]), np.r_[start, 1, 0, 0, 1], "DOP853", rtol=1e-11, atol=1e-100).y[:, -1]
    kept = np.array([1 - row.kill, 1])
    return kept * end[:2] + (0, row.release), kept[:, None] * end[2:].reshape(2, 2)


def orbits_of(sets, guesses):
    """The orbit that each guess leads to, and its multiplier. The search from many starts would take far longer."""
    study = Study("threshold", PESTS, None, {})
    setup = prepare(study, "release", (12.0, 1.0))
    numbers, set_index = sets[programs.number_names(study.structure)].values, np.arange(len(sets))
    with computing(), np.errstate(all="ignore"):
        system = ModelSystem(setup, numbers, guesses)
        z, converged, linear = newton(system, set_index, np.c_[guesses, sets.release], 30)
        assert converged.all()
        return z[:, :-1], system.spectrum(set_index, z, linear)[:, 0]


def test_random_models_have_scipys_multipliers_in_any_units():
    random, count = np.random.default_rng(10), 12
    ranges = {"c": (0, 0.02), "d": (2, 6), "kill": (0, 0.5), "T": (0.5, 2)}
    sets = pd.DataFrame({name: random.uniform(*ends, count) for name, ends in ranges.items()})
    sets = sets.assign(r=np.geomspace(3, 150, count), a=np.geomspace(3, 150, count), day=1, one=1)
    has_pests = np.arange(count) % 2
    sets["release"] = sets.d * sets["T"] * np.where(has_pests, 0.3, 1 + random.normal(0, 1, count) / sets.r)
    guesses = np.c_[has_pests, sets.release]
    states, multipliers = orbits_of(sets, guesses)
    assert ((states[:, 0] > 0) == has_pests).all()
    for (_, row), state, multiplier in zip(sets.iterrows(), states, multipliers, strict=True):
        after, matrix = scipy_period(row, state)
        assert_allclose(after, state, rtol=1e-7)
        assert abs(multiplier) == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-6)

    day, one = 10 ** random.uniform(-4, 4, count), 10 ** random.uniform(-8, 8, count)
    rescaled_states, rescaled_multipliers = orbits_of(sets.assign(day=day, one=one), guesses * one[:, None])
    assert_allclose(rescaled_states, states * one[:, None], rtol=1e-7)
    assert_allclose(rescaled_multipliers, multipliers, rtol=1e-6)


def orbit_of(jacobian, jump):
    def jacobians(steps, fractions):
        return np.array([jacobian(t) for t in (steps + fractions) / 8], float)

    return floquet.Orbit(np.full(8, 1 / 8), jacobians, {7: np.array(jump, float)})


def test_patches_that_take_turns_far_beyond_the_range_of_floats():
    """One patch gains 1,000 e-folds and the other loses 1,001, and then they swap their populations."""
    orbit = orbit_of(lambda t: np.diag([6000 * t - 2000, -1001]), [[0, 1], [1, 0]])
    with np.errstate(all="ignore"):
        found = floquet.multipliers(orbit, 2, np.full(2, np.nan))
    assert_allclose(np.sort(found.real), np.array([-1, 1]) * np.exp(-0.5), rtol=1e-9)


def test_a_multiplier_that_does_not_settle_is_not_given():
    orbit = orbit_of(lambda t: [[1 / abs(t - 0.3) ** 0.9]], [[1]])
    with np.errstate(all="ignore"):
        assert np.isnan(floquet.multipliers(orbit, 1, np.full(1, np.nan))).all()

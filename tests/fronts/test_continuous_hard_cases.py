"""`speed_error` covers the true error of a front in continuous time, against dispersion relations and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

import spread
from spread import Status

CASES = Path(__file__).parents[1] / "cases" / "numbers"
STARTS = {"height": [0.02, 0.1, 1], "width": [1, 5], "level": [0.001, 0.01, 0.1, 0.5]}


def case(name):
    return spread.load(CASES / f"{name}.toml")


def slowest(rate):
    """The least over s of rate(s)/s."""
    return minimize_scalar(lambda s: rate(s) / s, bounds=(0.02, 6), options={"xatol": 1e-9}).fun


def assert_covered(run, exact, share=1.0, within=np.inf):
    misses, errors = np.ravel(abs(run.speed - exact)), np.ravel(run.speed_error)
    assert (run.status == Status.OK).all()
    assert (misses <= errors).mean() >= share
    assert np.median(errors / misses) < 10
    assert np.median(misses / np.ravel(np.abs(exact))) < within


def test_fisher_fronts_from_any_start_and_at_any_threshold():
    model = case("fisher_error_bar").replace(
        parameters={"height": 0.1, "width": 1, "level": 0.001},
        initial={"n": "height * (abs(x) < width)"},
        front={"threshold": "level"},
    )
    run = spread.simulate(model, over=STARTS)
    assert_covered(run, 2, within=0.006)
    assert run.speed.sel(height=0.1, width=1, level=0.001) == pytest.approx(2, abs=0.02)


CHAIN = case("chain_error_bar").replace(
    parameters={"height": 0.1, "width": 3, "level": 0.001, "p": 8, "r": 1, "logarithmic": 0, "tail": 0},
    growth={"n": "r * where(logarithmic * n > 0, -n * log(n), n * (1 - n))"},
    migration={"rate": "p"},
    initial={"n": "height * (patch <= width) + tail / patch^2"},
    front={"threshold": "level"},
)


def test_pulled_fronts_on_a_chain_that_they_nearly_fill():
    # Sweeping the same names as the next test lets both use one compiled program.
    run = spread.simulate(CHAIN, over=STARTS | {"width": [1, 3], "p": [8], "r": [1], "logarithmic": [0], "tail": [0]})
    assert_covered(run, slowest(lambda s: 1 + 8 * (np.cosh(s) - 1)), within=0.006)


def test_a_chain_gives_no_finite_speed_to_a_run_that_is_too_short_or_a_front_that_accelerates():
    sets = pd.DataFrame(
        [[0.1, 0.01, 0.5, 0, 0], [0.05, 1, 0.01, 0, 0], [1, 1, 0.5, 1, 0], [1, 1, 0.5, 0, 0.1]],
        columns=["r", "p", "level", "logarithmic", "tail"],
    )
    run = spread.simulate(CHAIN, over=sets.assign(height=1, width=3))
    assert run.status.values.tolist() == [Status.OK] * 2 + [Status.ACCELERATING] * 2
    np.testing.assert_array_equal(run.speed, [np.nan, np.nan, np.inf, np.inf])
    assert "too short" in run.notes and np.isfinite(run.final).all()


def test_a_rate_that_jumps_with_density():
    model = case("mckean").replace(space={"bounds": [-20, 40]}, run={"duration": 20})
    run = spread.simulate(model, over={"a": [0.4, 0.3, 0.49]})
    exact = (1 - 2 * run.a) / np.sqrt(run.a * (1 - run.a))
    assert_covered(run, exact, within=0.05)


def periodic_speed(good, bad, decline):
    """Shigesada, Kawasaki and Teramoto's relation, for stretches in which the rate is 1 and -decline."""

    def mismatch(rate, s):
        p, q = np.sqrt(rate - 1 + 0j), np.sqrt(rate + decline)
        both = np.cosh(p * good) * np.cosh(q * bad) + (p / q + q / p) / 2 * np.sinh(p * good) * np.sinh(q * bad)
        return both.real - np.cosh(s * (good + bad))

    return slowest(lambda s: brentq(mismatch, 1e-9, 50, args=(s,)))


def test_a_habitat_whose_edges_and_barriers_fall_between_the_points():
    model = case("skt_sampled").replace(
        parameters={"good": 1, "period": 2, "decline": 0.5},
        growth={"n": "n * (where(mod(x, period) < good, 1, -decline) - n)"},
        space={"bounds": [-10, 170], "dx": 0.16},
        run={"duration": 80},
    )
    sets = pd.DataFrame([[1, 2, 0.5], [0.85, 1, 4], [2.98, 3, 100]], columns=["good", "period", "decline"])
    exact = np.array([periodic_speed(good, period - good, decline) for good, period, decline in sets.values])
    np.testing.assert_allclose(exact[:2], [1.080335, 1.06230], rtol=1e-5)
    assert_covered(spread.simulate(model, over=sets), exact, within=0.005)


def test_a_delay_on_the_automatic_grid():
    run = spread.simulate(case("blowflies"))
    exact = slowest(lambda s: brentq(lambda rate: s**2 - 1 + 20 * np.exp(-2 * rate) - rate, 0, 50))
    assert exact == pytest.approx(1.192307, abs=1e-6)
    assert run.status == Status.OK and abs(run.speed - exact) <= run.speed_error < 0.02


NAGUMO = case("nagumo_large_K").replace(
    parameters={"K": 1, "tail": 0}, initial={"n": "K * where(tail, 1 / (1 + (x / 8)^2), abs(x) < 20)"}
)


def test_the_unit_of_density_changes_neither_the_grid_nor_the_speed():
    run = spread.simulate(NAGUMO, over={"K": [1e-12, 1, 1e6, 1e20]})
    assert (abs(run.speed - 0.5**1.5) <= run.speed_error).all() and (run.speed_error < 0.005).all()
    np.testing.assert_allclose(run.speed, run.speed[1].item(), rtol=1e-6)
    np.testing.assert_array_equal(spread.simulate(NAGUMO, over={"K": [1e20]}).x, run.x)


def test_a_pushed_front_that_is_regaining_its_start_is_neither_pinned_nor_accelerating():
    run = spread.simulate(NAGUMO.with_parameters(tail=1))
    assert run.status == Status.OK and np.isnan(run.speed)


def test_fronts_that_accelerate_get_no_finite_speed_from_either_verb():
    model = spread.Model(
        parameters={"kind": 0, "power": 2},
        growth={"n": "where(n > 0, where(kind == 1, -n * log(n), where(kind == 2, sqrt(n), n) * (1 - n)), 0)"},
        diffusion={"n": 1},
        space={"bounds": [-10, 40], "dx": 0.25},
        initial={"n": "exp(-abs(x)^power)"},
        run={"duration": 3},
    )
    sets = pd.DataFrame({"kind": [1, 2, 0, 0, 0], "power": [2, 2, 0.5, 0.9, 1]})
    for found in (spread.speed(model, over=sets), spread.simulate(model, over=sets)):
        assert found.status.values.tolist() == [Status.ACCELERATING] * 4 + [Status.OK]
        assert (found.speed[:4] == np.inf).all()


def test_a_front_that_is_below_the_threshold_every_winter_still_advances():
    model = spread.Model(
        parameters={"level": 0.3},
        growth={"n": "n * (1 - n)"},
        diffusion={"n": 1},
        pulses=[{"period": 6, "set": {"n": "0.02 * n"}}],
        initial={"n": "30 * (abs(x) < 5)"},
        front={"threshold": "level"},
        run={"duration": 61},
    )
    run = spread.simulate(model, over={"level": [0.3, 5]})
    assert run.status.values.tolist() == [Status.OK, Status.NOT_FOUND]
    assert abs(run.speed[0] - 2 * np.sqrt(1 + np.log(0.02) / 6)) <= run.speed_error[0] < 0.2

"""Patches with migration, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import spread
from spread import Status
from spread._simulate.choose_plan import plan_simulation
from spread._study.study import Study
from tests.support.exporting import cuda_obstacles

CHAIN = np.diag([1, 0.5, 0.5, 0.5], -1) + np.diag([0.5, 0.5, 0.5, 1], 1)
START = np.array([1.0, 0, 0, 0, 1])
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
FIVE = spread.load("five_patches").replace(run={"duration": 90}, front={"threshold": 0.5})
SETS = pd.DataFrame({"p": [0.01, 0.03, 0.025, 0.04], "T": [1, 2, 0.7, 100], "Ka": [0.25, 0.25, 0.2, 0.25]})


def growth(n, Ka=0.25):
    return 0.275 * n * (n / Ka - 1) * (1 - n)


def pulsed(p, T, Ka, duration=90):
    """The final state, the states on both sides of each pulse, and when patch 2 first passes 0.5."""
    n, sides, passages = START, [], []
    pulses = int(duration / T + 1e-9)
    for k in range(pulses + 1):
        span = k * T, min((k + 1) * T, duration)
        run = solve_ivp(lambda t, n: growth(n, Ka), span, n, events=lambda t, n: n[1] - 0.5, **TIGHT)
        n = run.y[:, -1]
        passages += list(run.t_events[0])
        if k < pulses:
            sides += [n, n := np.exp(-p * T) * n - np.expm1(-p * T) * CHAIN @ n]
            passages += [span[1]] * int(n[1] >= 0.5)
    return n, np.array(sides), min(passages, default=np.nan)


@pytest.fixture(scope="module")
def batch():
    return spread.simulate(FIVE, over=SETS)


@pytest.mark.parametrize("row", range(len(SETS)))
def test_each_set_with_its_own_period_agrees_with_scipy(batch, row):
    final, sides, colonised = pulsed(**SETS.iloc[row])
    run = batch.isel(set=row, stage=0)
    assert run.status == Status.OK
    np.testing.assert_allclose(run.final, final, atol=1e-7)
    np.testing.assert_allclose(run.colonisation_time.sel(patch=2), colonised, atol=1e-5)
    after = np.searchsorted(run.time, SETS["T"][row] * np.arange(1, len(sides) // 2 + 1) + 1e-9) - 1
    np.testing.assert_allclose(run.density[after - 1], sides[0::2].reshape(-1, 5), atol=1e-7)
    np.testing.assert_allclose(run.density[after], sides[1::2].reshape(-1, 5), atol=1e-7)


def test_a_set_is_the_same_alone_and_in_a_batch(batch):
    alone = spread.simulate(FIVE, over=SETS.iloc[[2]])
    for name in ("final", "colonisation_time"):
        np.testing.assert_allclose(alone[name][0], batch[name][2], rtol=1e-12)


def test_a_pinned_range_has_no_speed(batch):
    assert batch.speed[0] == 0
    np.testing.assert_array_equal(batch.colonisation_time[0], [0, np.nan, np.nan, np.nan, 0])


def test_it_exports_for_a_gpu():
    study = Study("simulate", FIVE, SETS, {})
    assert cuda_obstacles(plan_simulation(study).job, study.shared, list(SETS)) == []


def test_continuous_migration_comes_from_the_same_description():
    run = spread.simulate(FIVE.replace(migration={"period": None}).with_parameters(p=0.02))
    exact = solve_ivp(lambda t, n: growth(n) + 0.02 * (CHAIN @ n - n), (0, 90), START, t_eval=run.time, **TIGHT)
    np.testing.assert_allclose(run.density[:, 0], exact.y.T, atol=1e-7)
    assert run.colonisation_time.sel(patch=2) == pytest.approx(61.4, abs=0.05)


def test_fronts_on_a_chain_advance_stop_and_retreat():
    model = spread.Model(
        parameters={"a": 0.25, "p": 1, "pulled": 0, "edge": 80},
        growth={"n": "n * (1 - n) * where(pulled, 0.25, n - a)"},
        patches={"count": 240, "network": "chain"},
        migration={"rate": "p"},
        initial={"n": "patch <= edge"},
        run={"duration": 200, "save_every": 50},
    )
    sets = pd.DataFrame({"pulled": [1, 0, 0, 0], "a": [0, 0.25, 0.75, 0.25], "p": [1, 2, 2, 0.01]})
    run = spread.simulate(model, over=sets.assign(edge=[80, 80, 200, 80]))
    linear = minimize_scalar(lambda s: (0.25 + np.cosh(s) - 1) / s, bounds=(0.01, 5)).fun
    assert run.speed[0] == pytest.approx(linear, rel=3e-3)
    assert abs(run.speed[0] - linear) < run.speed_error[0]
    # With p = 2 each link passes individuals at the rate 1, and a = 0.75 is the mirror image of a = 0.25.
    pushed = solve_ivp(
        lambda t, n: n * (1 - n) * (n - 0.25) + np.diff(np.r_[n[0], n, n[-1]], 2),
        (0, 150),
        np.arange(100) < 20,
        events=[lambda t, n: n[50] - 0.5, lambda t, n: n[60] - 0.5],
        **TIGHT,
    )
    assert run.speed[1] == pytest.approx(10 / np.ptp(pushed.t_events), rel=1e-5)
    assert run.speed[2] == pytest.approx(-run.speed[1].item(), rel=1e-5)
    assert run.speed[3] == 0
    np.testing.assert_allclose(run.front[:, 0], run.edge + 0.5)
    assert run.front[1, -1] - run.front[1, -2] == pytest.approx(50 * run.speed[1].item(), abs=0.05)

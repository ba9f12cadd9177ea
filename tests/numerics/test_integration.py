"""The integrator's methods, delays and ways of failing, against closed forms and SciPy."""

import math
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp

import spread
from spread import ModelError, Status
from spread._numerics.ode.integrator import Problem, Stepping, integrate
from spread._numerics.ode.runge_kutta import EULER
from spread._study import study

DEFAULTS = dict.fromkeys(("quota", "boom", "fast", "switched", "dip"), 0.0) | {"r": 1.0, "start": 0.1, "root": 1e9}
CASES = {
    "logistic": {},
    "rare": {"start": 1e-12},
    "quota": {"quota": 0.3, "start": 1},
    "heavy_quota": {"quota": 30, "start": 1},
    "chatter": {"quota": -1, "switched": 30, "start": 1},
    "decline": {"r": 0, "boom": -1e9, "start": 1},
    "blow_up": {"r": 0, "boom": 1, "start": 0.5},
    "trough": {"r": 0, "dip": 16 / 9, "start": 1},
    "stiff": {"fast": 1e9},
    "undefined": {"root": 0.5},
    "negative": {"start": -1},
}


def run_cases():
    model = spread.Model(
        parameters=DEFAULTS,
        growth={
            "n": "r * n * (1 - n) - quota - switched * (n > 0) + boom * n^2"
            " + dip * (clock - 15) * n + 0 * sqrt(root - n)",
            "follower": "fast * (n - follower)",
            "clock": "dip > 0",
        },
        initial={"n": "start"},
        run={"duration": 30},
    )
    sets = pd.DataFrame([DEFAULTS | case for case in CASES.values()], index=list(CASES))
    return spread.simulate(model, over=sets).sel(stage="n")


@pytest.fixture(scope="module")
def runs():
    return run_cases()


def run_pulsed_chain():
    """Its steps hold several saved times each."""
    return spread.simulate(spread.load("five_patches"), over={"p": [0.01, 0.05, -1]}, duration=40, save_every=0.05)


def run_diffusion():
    return spread.simulate(spread.load("fisher_kpp"))


@pytest.mark.parametrize("run", [run_cases, run_pulsed_chain, run_diffusion])
def test_the_program_for_a_gpu_gives_the_same_results(run, monkeypatch):
    expected = run()
    monkeypatch.setattr(study, "platform_for", lambda options: "gpu")
    found = run()
    assert found.attrs["device"] == "gpu"
    xr.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-25)


@pytest.mark.parametrize("is_branchless", [False, True])
def test_progress_is_reported_every_256_attempts(is_branchless):
    shares = []
    stepping = Stepping(EULER, 1e-6, longest=1 / 1024, is_branchless=is_branchless)

    def decay():
        problem = Problem(jax.tree_util.Partial(lambda t, y, past: -y), jnp.ones((1, 2)), jnp.array([1, 0.5]), 1.0)
        report = partial(jax.debug.callback, lambda share: shares.append(float(share)), ordered=True)
        return integrate(problem, stepping, jnp.ones(2, bool), report=report).y[0]

    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(decay)(), (1 - 1 / 1024) ** np.array([1024, 512]), rtol=1e-12)
        jax.effects_barrier()
    assert shares == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(("case", "start"), [("logistic", 0.1), ("rare", 1e-12)])
def test_the_default_tolerance_is_good_to_a_millionth(runs, case, start):
    exact = 1 / (1 + (1 / start - 1) * np.exp(-runs.time))
    np.testing.assert_allclose(runs.density.sel(set=case), exact, rtol=1e-7)
    assert runs.status.sel(set=case) == Status.OK and np.isnan(runs.extinction_time.sel(set=case))


def test_a_quota_empties_the_patch_at_the_right_time(runs):
    run = runs.sel(set="quota")
    assert run.extinction_time == pytest.approx(quad(lambda n: 1 / (0.3 - n * (1 - n)), 0, 1)[0], rel=1e-7)
    assert run.status == Status.OK and run.final == 0 and run.density.min() == 0


def test_a_quick_fall_from_capacity_is_not_taken_in_one_step(runs):
    exact = quad(lambda n: 1 / (30 - n * (1 - n)), 0, 1)[0]
    assert runs.extinction_time.sel(set="heavy_quota") == pytest.approx(exact, rel=1e-7)


def test_a_quota_can_empty_a_patch_within_the_shortest_step_of_a_late_time():
    model = spread.Model(growth={"n": -1}, pulses=[{"times": 1e9, "set": {"n": 0.7}}], run={"duration": 2e9})
    run = spread.simulate(model)
    assert run.status == Status.OK and run.extinction_time - 1e9 == pytest.approx(0.7, abs=1e-5)


def test_a_population_is_extinct_below_a_billionth_of_its_start(runs):
    assert runs.extinction_time.sel(set="decline") == pytest.approx(1, rel=1e-6)


def test_blow_up_ends_at_its_time_and_keeps_what_came_before(runs):
    run = runs.sel(set="blow_up")
    assert run.status == Status.BLOW_UP and np.isnan(run.final)
    assert run.end_time == pytest.approx(2, rel=1e-7)
    assert run.density.sel(time=1.5) == pytest.approx(2, rel=1e-7)
    assert run.density.sel(time=slice(2.05, None)).isnull().all()


@pytest.mark.parametrize(
    ("case", "status"),
    [
        ("stiff", Status.NOT_CONVERGED),
        ("chatter", Status.NOT_CONVERGED),
        ("undefined", Status.INVALID),
        ("negative", Status.INVALID),
    ],
)
def test_a_set_that_cannot_be_run_says_why(runs, case, status):
    assert runs.status.sel(set=case) == status and np.isnan(runs.final.sel(set=case))


MALTHUS = spread.Model(parameters={"r": 0.7}, growth={"n": "r * n"}, initial={"n": 1}, run={"duration": 3})


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_fixed_steps_give_the_method_s_own_polynomial(method, order):
    run = spread.simulate(MALTHUS.replace(run={"method": method, "dt": 0.1, "save_every": 1}))
    factor = sum(0.07**k / math.factorial(k) for k in range(order + 1))
    np.testing.assert_allclose(run.density[:, 0], factor ** (10 * run.time), rtol=1e-12)


def test_the_implicit_method_solves_a_stiff_system():
    pytest.importorskip("diffrax")
    growth = {"a": "1e4 * b * c - k * a", "b": "k * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"}
    model = spread.Model(parameters={"k": 0.04}, growth=growth, initial={"a": 1}, run={"save_at": [1, 100, 1e4]})
    run = spread.simulate(model, method="implicit")

    def robertson(t, y):
        a, b, c = y
        return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    exact = solve_ivp(robertson, (0, 1e4), [1, 0, 0], "LSODA", t_eval=run.time, rtol=1e-11, atol=1e-18)
    np.testing.assert_allclose(run.density, exact.y.T, rtol=1e-6)


def test_an_implicit_sweep_of_many_patches_ends(tmp_path):
    """In a process of its own, since batches of large factorisations on all cores can deadlock in jaxlib."""
    pytest.importorskip("diffrax")
    (tmp_path / "decay.toml").write_text(
        'parameters.k = 1\ngrowth.n = "-k * n"\npatches.count = 32\ninitial.n = 1\n'
        'run = { duration = 1, method = "implicit" }'
    )
    words = ["simulate", "decay.toml", "--over", "k=log:0.1:2:128", "--out", "run.nc"]
    subprocess.run([sys.executable, "-m", "spread", *words], cwd=tmp_path, check=True, timeout=300)
    run = spread.open_result(tmp_path / "run.nc")
    np.testing.assert_allclose(run.final * np.exp(run.k), 1, rtol=1e-6)


def test_delays_agree_with_the_method_of_steps():
    model = spread.Model(
        parameters={"tau": 1},
        growth={"n": "lag(n, tau)", "released": 0, "sum": "lag(released, tau)"},
        pulses=[{"period": 0.9, "set": {"released": "released + 1"}}],
        initial={"n": 1},
        run={"duration": 6},
    )
    run = spread.simulate(model, over={"tau": [1, 0.37, 10, 0]})
    for tau, (n, _, total) in zip(run.tau.values, run.final.values, strict=True):
        terms = [max(6 - (k - 1) * tau, 0) ** k / math.factorial(k) for k in range(60)]
        assert n == pytest.approx(sum(terms), rel=1e-7)
        assert total == pytest.approx(sum(max(6 - tau - 0.9 * k, 0) for k in range(1, 7)), abs=1e-7)


def test_a_short_season_is_not_leapt_over_and_a_lone_patch_loses_its_emigrants():
    model = spread.Model(
        growth={"seasonal": "(t > 70) * (t < 70.5)", "n": "0.3 * n * (1 - n / 200)"},
        migration={"rate": {"n": 0.05}, "period": 50},
        initial={"n": 100},
        run={"duration": 200},
    )
    orbit = 200 * (np.exp(-0.05 * 50) - np.exp(-0.3 * 50)) / (1 - np.exp(-0.3 * 50))
    np.testing.assert_allclose(spread.simulate(model).final, [0.5, orbit], rtol=1e-6)


def test_seasons_of_a_few_days_are_all_met_in_a_run_of_many_years():
    model = spread.Model(
        parameters={"days": 1, "season": "(mod(t, 365) > 150) * (mod(t, 365) < 150 + days)"},
        growth={"sharp": "season", "smooth": "exp(-((mod(t, 365) - 40) / 5)^2)"},
        initial={"sharp": 1, "smooth": 1},
        run={"duration": 365 * 40},
    )
    run = spread.simulate(model, over={"days": np.arange(10)})
    np.testing.assert_allclose(run.final.sel(stage="sharp"), 1 + 40 * run.days, rtol=2e-6)
    np.testing.assert_allclose(run.final.sel(stage="smooth"), 1 + 200 * np.sqrt(np.pi), rtol=1e-6)


def test_a_population_comes_back_on_time_from_a_very_deep_trough(runs):
    np.testing.assert_allclose(runs.density.sel(set="trough", time=[15, 30]), [np.exp(-200), 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"run": {"duration": None}}, "run.duration: is missing"),
        ({"run": {"steps": 3}}, "give duration"),
        ({"run": {"method": "rk4"}}, "run.dt: is missing"),
        ({"run": {"method": "eular"}}, "did you mean 'euler'"),
        ({"run": {"save_at": [4]}}, "after the end"),
        ({"run": {"save_every": 1e-13}}, "lengthen save_every"),
        ({"growth": {"n": "mod(t, 0.01) < 1e-6"}}, "shorter than its shortest season"),
        ({"initial": {"n": -1}}, "initial.n: is -1"),
        ({"initial": {"n": [1, 2]}}, "2 values for 1 patch"),
        ({"migration": {"rate": "-r"}}, "migration.rate: is -0.7"),
        ({"migration": {"rate": 1, "period": 0}}, "migration.period: is 0"),
        ({"pulses": [{"period": 1, "set": {"m": 0}}]}, "unknown stage 'm'"),
        ({"pulses": [{"set": {"n": 0}}]}, "either period"),
        ({"growth": {"n": "lag(n, -r)"}}, "the delay"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(ModelError, match=words):
        spread.simulate(MALTHUS.replace(**changes))

"""Reaction-diffusion, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import spread
from spread import ModelError, Status
from spread._linear.diffusion.speed import speed_job
from spread._simulate.choose_plan import plan_simulation
from spread._space.movement import second_difference
from spread._study.study import Study
from tests.support.exporting import cuda_obstacles

FISHER, BISTABLE = spread.load("fisher_kpp"), spread.load("bistable_front")


def test_the_fisher_front_on_the_automatic_grid():
    run = spread.simulate(FISHER)
    assert run.status == Status.OK
    assert run.speed == pytest.approx(2, rel=0.005)
    assert abs(run.speed - 2) <= run.speed_error < 0.02
    assert run.final.dims == ("stage", "x") and run.density.min() >= 0
    assert np.interp(run.front.sel(time=40), run.x, run.arrival_time) == pytest.approx(40, abs=0.01)


def test_the_bistable_front_advances_rests_and_retreats():
    run = spread.simulate(BISTABLE, over={"a": [0.25, 0.5, 0.7]})
    exact = 0.5**0.5 * (1 - 2 * run.a)
    assert (run.status == Status.OK).all()
    np.testing.assert_allclose(run.speed, exact, rtol=0.005)
    assert (abs(run.speed - exact) <= run.speed_error).all()
    one = run.isel(a=0, stage=0)
    np.testing.assert_allclose(one.final, 1 / (1 + np.exp((one.x - one.front[-1]) / 2**0.5)), atol=2e-3)


def test_nothing_appears_ahead_of_a_front_and_each_fate_has_its_status():
    model = FISHER.replace(space={"bounds": [-10, 290], "dx": 0.25}, run={"duration": 100, "save_every": 10})
    sets = pd.DataFrame({"r": [1, 4, -1, 1, 100], "D": [1, 1, 1, -1, 0.01]})
    run = spread.simulate(model.replace(growth={"n": "r * n - abs(r) * n^2 / K"}), over=sets, precision="float32")
    fates = [Status.OK, Status.HIT_BOUNDARY, Status.NO_GROWTH, Status.INVALID, Status.NOT_CONVERGED]
    assert run.status.values.tolist() == fates
    assert (abs(run.speed[:3] - [2, 4, 0]) <= run.speed_error[:3]).all()
    assert run.final[0].sel(x=slice(250, None)).max() < 1e-20


def test_absorbing_ends_set_the_critical_length_and_pulses_scale_the_mode():
    model = spread.Model(
        parameters={"r": 1},
        growth={"n": "r * n"},
        diffusion={"n": 1},
        pulses=[{"period": 0.5, "set": {"n": "0.8 * n"}}],
        space={"bounds": [0, "pi"], "dx": "pi / 64"},
        initial={"n": "abs(sin(x))"},
        run={"duration": 2},
    )
    run = spread.simulate(model, over={"r": [0.5, 2]}).isel(stage=0)
    np.testing.assert_allclose(run.final, np.exp(2 * (run.r - 1)) * 0.8**4 * np.sin(run.x), rtol=1e-3, atol=1e-12)


def test_reflecting_ends_keep_everyone_and_each_population_has_its_own_pace():
    model = spread.Model(
        growth={"quick": 0, "slow": 0, "still": 0},
        diffusion={"quick": 50, "slow": 0.1},
        space={"bounds": [0, 10], "dx": 0.1, "boundary": "reflecting"},
        initial={"quick": {"at": 1, "amount": 3}, "slow": {"at": 5, "amount": 2}, "still": "x"},
        run={"duration": 3, "save_every": 1},
    )
    run = spread.simulate(model)
    np.testing.assert_allclose(0.1 * run.density[:, :2].sum("x"), [[3, 2]] * 4, rtol=1e-9)
    np.testing.assert_allclose(run.final[0], 3 / 10.1, rtol=1e-5)
    np.testing.assert_allclose(run.final[1], 2 * np.exp(-((run.x - 5) ** 2) / 1.2) / np.sqrt(1.2 * np.pi), atol=6e-3)
    np.testing.assert_allclose(run.final[2], run.x, atol=1e-12)


def test_periodic_ends_are_neighbours():
    spike = np.array([1.0, 0, 0, 0])[None, :, None]
    np.testing.assert_array_equal(second_difference(spike, "periodic").ravel(), [-2, 1, 0, 1])


def test_a_front_takes_up_the_speed_of_each_habitat_whatever_the_lag_in_crowding():
    model = FISHER.replace(
        growth={"n": "where(x < 30, 0.25, 1) * n * (1 - lag(n, 0.3))"},
        run={"duration": 70},
        space={"bounds": [-5, 160], "dx": 0.4},
    )
    run = spread.simulate(model)
    assert run.status == Status.OK
    slow, fast = (10 / np.diff(run.arrival_time.interp(x=[x, x + 10])).item() for x in (5, 85))
    assert slow < 1.05 and fast == pytest.approx(2, rel=0.03)


STAGED = spread.Model(
    parameters={"births": 2, "maturing": 0.5, "D": 3, "deaths": 0.2, "catch": 0},
    growth={
        "young": "(births + catch * young) * old * exp(-total) - maturing * young",
        "old": "maturing * young - deaths * old",
    },
    diffusion={"old": "D"},
)


def staged_speed(births=2, maturing=0.5, D=3, deaths=0.2):
    def speed(s):
        return np.linalg.eigvals([[-maturing, births], [maturing, D * s**2 - deaths]]).real.max() / s

    return minimize_scalar(speed, bounds=(1e-3, 10), options={"xatol": 1e-10}).fun


def test_the_linear_speed_of_stages_and_its_sensitivities():
    found = spread.speed(STAGED, over={"births": [2, 0.21, 0.1]}, sensitivities=True)
    assert found.status.values.tolist() == [Status.OK, Status.OK, Status.NO_GROWTH]
    np.testing.assert_allclose(found.speed, [staged_speed(), staged_speed(0.21), 0], rtol=1e-9)
    for name in ("births", "maturing", "D", "deaths"):
        value = STAGED.parameters[name]
        change = staged_speed(**{name: value + 1e-5}) - staged_speed(**{name: value - 1e-5})
        assert found.sensitivity[0].sel(parameter=name) == pytest.approx(change / 2e-5, rel=1e-5)


def test_populations_that_meet_only_in_a_product_have_no_one_speed():
    with pytest.raises(ModelError, match="competitors or predators"):
        spread.speed(STAGED.with_parameters(catch=1, deaths=-1), over={"births": [0]}, sensitivities=True)


def test_the_linear_speed_of_one_population_and_its_statuses():
    model = FISHER.replace(
        parameters={"allee": 0, "quota": 0}, growth={"n": "r * n * (1 - n) * (1 + allee * n) - quota"}
    )
    sets = pd.DataFrame(
        [[0.056, 13.5, 0, 0], [0, 1, 0, 0], [1, 1, 5, 0], [1, 1, 0, 0.1], [1, -1, 0, 0], [1, 1, 0, -0.1]],
        columns=["r", "D", "allee", "quota"],
    )
    found = spread.speed(model, over=sets)
    fates = [Status.OK, Status.NO_GROWTH, Status.ALLEE, Status.ALLEE, Status.INVALID, Status.INVALID]
    assert found.status.values.tolist() == fates
    np.testing.assert_array_equal(found.speed[1:], [0, *[np.nan] * 4])
    assert found.speed[0] == pytest.approx(2 * (0.056 * 13.5) ** 0.5, rel=1e-12)
    assert found.decay_rate[0] == pytest.approx((0.056 / 13.5) ** 0.5, rel=1e-12)
    assert spread.speed(BISTABLE, precision="float32").status == Status.ALLEE


def test_growth_with_no_limit_at_low_density_has_no_finite_speed():
    found = spread.speed(FISHER.replace(growth={"n": "r * n * log(K / n)"}), over={"D": [1, 0]})
    assert found.status.values.tolist() == [Status.ACCELERATING, Status.NOT_CONVERGED]
    np.testing.assert_array_equal(found.speed, [np.inf, np.nan])


def test_both_verbs_export_for_a_gpu():
    study = Study("simulate", FISHER, None, {})
    assert cuda_obstacles(plan_simulation(study).job, study.shared, ["r"]) == []
    assert cuda_obstacles(speed_job(STAGED._structure, True), STAGED.parameters, ["D"]) == []


@pytest.mark.parametrize(
    ("verb", "changes", "words"),
    [
        ("speed", {"growth": {"n": "n * (x > 0)"}}, "habitat varies; use simulate"),
        ("speed", {"growth": {"n": "n * sin(t)"}}, "depends on t"),
        ("speed", {"growth": {"n": "lag(n, 1)"}}, "has a lag"),
        ("speed", {"pulses": [{"period": 1, "set": {"n": 0}}]}, "has pulses"),
        ("speed", {"diffusion": {"n": -1}}, "diffusion.n: is -1"),
        ("simulate", {"diffusion": {"n": -1}}, "diffusion.n: is -1"),
        ("simulate", {"space": {"dx": 2}}, "wider than the front"),
        ("simulate", {"space": {"bounds": [0, 1], "dx": 1e-4}}, "widen space.dx"),
        ("simulate", {"space": {"bounds": [[0, 9], [0, 9]]}}, "runs on a line"),
        ("simulate", {"space": {"dx": 1}, "diffusion": None}, r"needs \[diffusion\]"),
        ("simulate", {"migration": {"rate": 1}}, "leave one out"),
        ("simulate", {"run": {"method": "euler", "dt": 0.1}}, "unstable"),
    ],
)
def test_what_cannot_be_answered_is_refused(verb, changes, words):
    with pytest.raises(ModelError, match=words):
        getattr(spread, verb)(FISHER.replace(**changes))


@pytest.mark.parametrize(("example", "words"), [("five_patches", "use simulate"), ("pulsed_patch", "use equilibria")])
def test_speed_sends_patch_models_to_another_verb(example, words):
    with pytest.raises(ModelError, match=words):
        spread.speed(spread.load(example))


def test_a_long_single_run_reports_its_progress(monkeypatch):
    shares = []
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("spread._simulate.continuous.plan._LONG_RUN", 0)
    monkeypatch.setattr("spread._sweep.reports._receive", lambda _, share: shares.append(float(share)))
    spread.simulate(spread.load("fisher_kpp"), progress=True)
    assert 0 <= min(shares) < 0.5 < max(shares) <= 1

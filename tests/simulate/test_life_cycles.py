import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import spread
from spread import Status
from spread._simulate.choose_plan import plan_simulation
from spread._simulate.discrete import spatial
from spread._study.study import Study
from tests.support.exporting import cuda_obstacles
from tests.support.lines import GAUSSIAN, LAPLACE, beverton_holt, iterated, line, movement, released, scalar

SMALL = scalar(LAPLACE, steps=60, space=line(-300, 300, dx=0.5))


def test_each_set_gets_its_own_status():
    sets = [(2, 1), (0.8, 1), (-1, 1), (2, -1), (2, 4), (2, 0.1), (np.nan, 1)]
    run = spread.simulate(SMALL, over=pd.DataFrame(sets, columns=["R", "width"]))
    expected = ["OK", "NO_GROWTH", "INVALID", "INVALID", "HIT_BOUNDARY", "NOT_CONVERGED", "INVALID"]
    assert [Status(code).name for code in run.status.values] == expected
    assert run.speed[1] == 0 and run.speed[2:].isnull().all() and run.final[[2, 3, 6]].isnull().all()
    np.testing.assert_array_equal(run.final[0], spread.simulate(SMALL).final)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(1, 20), min_size=2, max_size=2, unique=True), st.floats(0.5, 30))
def test_a_batch_equals_its_members_and_stays_positive(growths, width):
    model = SMALL.with_parameters(width=width)
    batch = spread.simulate(model, over={"R": growths})
    assert batch.final.min() >= 0
    for growth in growths:
        alone = spread.simulate(model.with_parameters(R=growth))
        np.testing.assert_allclose(batch.final.sel(R=growth), alone.final, rtol=1e-12)


def test_other_values_compile_nothing(monkeypatch):
    spread.simulate(SMALL)
    monkeypatch.setattr(spatial, "_one_run", lambda *_: 1 / 0)  # only tracing calls it
    spread.simulate(SMALL.with_parameters(R=3.3, width=1.9))
    with pytest.raises(ZeroDivisionError):
        spread.simulate(SMALL, steps=17)


def test_unlimited_growth_is_exact_until_it_blows_up():
    model = scalar(LAPLACE, "R", steps=5000, space=line(-50, 50, boundary="periodic"))
    run = spread.simulate(model, over={"R": [1.1, 2]})
    assert run.final.sel(R=1.1).sum().item() == pytest.approx(1.1**5000, rel=1e-9)
    assert run.status.sel(R=2) == Status.BLOW_UP and run.final.sel(R=2).isnull().all()


# One compiled program serves several fates, which differ only in their parameters.
FATES = scalar(
    GAUSSIAN,
    "(R + allee * 4 * n) / (1 + (1 - allee) * n + allee * 3 * n^2)",
    {"allee": 0, "level": 0.003},
    steps=100,
    space=line(-200, 200, dx=0.25),
    initial={"n": "0.3 * (abs(x) < 2)"},
    front={"threshold": "level"},
)


def test_a_threshold_that_is_never_reached_and_a_population_that_dies_out():
    high = spread.simulate(FATES.with_parameters(level=5))
    assert high.status == Status.NOT_FOUND and high.front.isnull().all()
    allee = spread.simulate(FATES.with_parameters(R=0, allee=1))
    assert allee.status == Status.NO_GROWTH and allee.speed == 0 and allee.front[-1].isnull()


def test_a_population_that_thins_before_it_invades_is_not_said_to_decline():
    run = spread.simulate(FATES.with_parameters(R=1.001, level=0.1))
    assert run.status == Status.NOT_FOUND and run.final.sum() * 0.25 < 0.3


def test_the_chosen_grid_holds_a_threshold_far_below_the_release():
    run = spread.simulate(scalar(GAUSSIAN, "R", steps=30, front={"threshold": 1e-60}))
    assert run.front[-1].item() == pytest.approx(np.sqrt(60 * np.log(2**30 * 1e60 / np.sqrt(60 * np.pi))), rel=1e-3)


def test_saved_densities_arrival_and_front_agree():
    run, whole = spread.simulate(SMALL, save_every=7), spread.simulate(SMALL)
    assert "density" not in whole and list(run.time.values) == [*range(0, 60, 7), 60]
    np.testing.assert_array_equal(run.front, whole.front.sel(time=run.time))
    np.testing.assert_array_equal(run.density[-1], whole.final)
    reached = run.density[2:, 0] >= run.front_threshold
    np.testing.assert_array_equal(reached, (whole.arrival_time <= run.time[2:]).transpose("time", "x"))
    at_front = [np.interp(front, run.x, n[0]) for front, n in zip(run.front.values, run.density.values, strict=True)]
    np.testing.assert_allclose(at_front, 0.01)


def test_a_half_line_far_from_zero_finds_its_grid():
    run = spread.simulate(scalar(GAUSSIAN, steps=100, initial={"n": "x < 5000"}))
    assert run.status == Status.OK and run.sizes["x"] < 3000
    assert run.speed.item() == pytest.approx(np.sqrt(2 * np.log(2)), rel=2e-3)


def test_a_small_patch_or_source_far_from_zero_finds_its_grid():
    model = scalar(GAUSSIAN, parameters={"port": -700}, steps=40, initial={"n": "abs(x - 9000) < 1"})
    model = model.replace(lifecycle={"inflow": {"n": "(t > 2) * (abs(x - port) < 0.3)"}})
    arrival = spread.simulate(model).arrival_time
    assert arrival.sel(x=9000) == 0 and arrival.sel(x=-700) == 4


def test_a_start_that_falls_between_the_points_is_not_taken_for_decline():
    model = SMALL.replace(parameters={"at": 0.2}, initial={"n": "abs(x - at) < 0.1"})
    with pytest.raises(spread.ModelError, match="initial: is 0 at every point"):
        spread.simulate(model)
    assert list(spread.simulate(model, over={"at": [0.2, 0.5]}).status.values) == [Status.NOT_FOUND, Status.OK]


@pytest.mark.parametrize(("kernel", "density"), [(GAUSSIAN, stats.norm(0, 2).pdf), (LAPLACE, stats.laplace(0, 2).pdf)])
def test_a_tail_that_crosses_a_desert_into_richer_land_is_accurate(kernel, density):
    rate = "where(x < 20, 1.2, where(x < 60, 0, 50)) / (1 + n)"
    run = spread.simulate(scalar(kernel, rate, {"width": 2}, 70, space=line(-40, 400, quadrature="trapezoid")))
    x = run.x.values
    matrix, growth = movement(density, x), np.where(x < 20, 1.2, np.where(x < 60, 0, 50))
    expected = iterated(lambda n: matrix @ (growth * n / (1 + n)), released(x), 70)
    np.testing.assert_allclose(run.final[0], expected, rtol=1e-9, atol=1e-280)
    assert run.arrival_time.sel(x=65) > 3


def test_land_that_cannot_be_reached_stays_exactly_empty():
    kernel, rate = {"type": "uniform", "half_width": 10}, "where(abs(x - 65) < 15, 0, 3) / (1 + n)"
    for method in ("direct", "fft"):
        run = spread.simulate(scalar(kernel, rate, steps=400, space=line(-100, 300)), method=method)
        assert not run.final.sel(x=slice(80, None)).any() and run.final.sel(x=45) > 1


def test_many_stages_with_a_kernel_each_way_of_writing():
    rng = np.random.default_rng(3)
    stays, flies = rng.uniform(0, 0.03, (2, 30, 30))
    parts = [{"rates": stays}, {"rates": flies, "kernel": "k"}]
    space = line(-20, 20, quadrature="trapezoid")
    model = scalar(LAPLACE, steps=5, space=space, lifecycle={"matrix": parts}, initial={"2": {"at": 0, "amount": 1}})
    run = spread.simulate(model)
    matrix, start = movement(stats.laplace.pdf, run.x.values), np.outer(np.arange(30) == 1, released(run.x.values))
    np.testing.assert_allclose(run.final, iterated(lambda n: stays @ n + flies @ n @ matrix.T, start, 5), rtol=1e-11)


def test_a_matrix_model_with_time_inflow_and_a_ceiling():
    lifecycle = {"matrix": [[0, "f * (1 + mod(t, 2))"], [0.5, 0.8]], "inflow": {"1": 1}, "ceiling": {"2": "cap"}}
    scenario = {"parameters": {"f": 2, "cap": 30}, "lifecycle": lifecycle, "initial": {"2": 3}, "run": {"steps": 12}}
    run = spread.simulate(spread.load(scenario), over={"f": [2, -1, 1e308]})
    history = [np.array([0, 3.0])]
    for t in range(12):
        young, old = history[-1]
        history.append(np.array([2 * (1 + t % 2) * old + 1, min(0.5 * young + 0.8 * old, 30)]))
    np.testing.assert_allclose(run.density[0], history, rtol=1e-14)
    assert list(run.status.values) == [Status.OK, Status.INVALID, Status.BLOW_UP]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"space": line(-100, 100, dx=5)}, "space.dx: cells of 5 are coarser than the kernel 'k'"),
        ({"space": line(-1e9, 1e9, dx=1e-3)}, "space: a grid of 2e\\+12 cells would need"),
        ({"space": line(5, -5)}, "5 is not below -5"),
        ({"space": line(-1e6, 1e6), "run": {"steps": 10**5, "save_every": 1}}, "densities at 100,001 times would need"),
        ({"initial": {"n": "sqrt(x)"}}, "initial.n: is NaN"),
        ({"initial": {"n": {"at": 400, "amount": 1}}}, "initial.n.at: is 400"),
        ({"initial": {"n": {"at": [0, 0], "amount": 1}}}, "initial.n.at: expected one number"),
        ({"initial": None}, "initial: is missing"),
        ({"parameters": {"R": -2}}, "n -> n.*is -2"),
        ({"parameters": {"width": 0}}, "kernels.k.scale: is 0"),
        ({"front": {"threshold": 0}}, "front.threshold: is 0"),
        ({"run": None}, "run.steps: is missing"),
        ({"run": {"method": "ftt"}}, "did you mean 'fft'"),
        ({"run": {"save_every": 2.5}}, "not a whole number"),
        ({"run": {"replicates": 5}}, "nothing in this model is random"),
        ({"run": {"rtol": 1e-6}}, "goes with \\[growth\\]"),
        ({"run": {"method": "recursive"}, "kernels": {"k": GAUSSIAN}}, "recursive is for Laplace"),
    ],
)
def test_faults_are_named(changes, words):
    with pytest.raises(spread.ModelError, match=words):
        spread.simulate(SMALL.replace(**changes))


@pytest.mark.parametrize(
    "model",
    [
        SMALL,
        SMALL.replace(run={"method": "fft", "save_every": 5}),
        scalar(GAUSSIAN, steps=3, space={"bounds": [[-9, 9], [-9, 9]]}, initial={"n": "x^2 + y^2 < 4"}),
        spread.load(
            {"parameters": {"R": 2}, "lifecycle": {"matrix": [["R"]]}, "initial": {"1": 1}, "run": {"steps": 3}}
        ),
    ],
)
def test_runs_export_for_a_gpu(model):
    study = Study("simulate", model, {"R": [2, 3, 4, 5]}, {})
    study.platform = "gpu"
    assert cuda_obstacles(plan_simulation(study).job, study.shared, ["R"]) == []


@pytest.mark.parametrize(("kernel", "family"), [(LAPLACE, stats.laplace), (GAUSSIAN, stats.norm)])
def test_the_step_function_and_its_gradient(kernel, family):
    x = np.arange(-30.0, 31)

    def by_hand(width):
        return movement(family(0, width).pdf, x) @ beverton_holt(np.exp(-(x**2)), 3)

    with jax.enable_x64(True):
        step = spread.step_function(scalar(kernel, space=line(-30, 30, quadrature="trapezoid")))

        def far_out(width):
            return step(jnp.exp(-(x[None] ** 2)), {"R": 3, "width": width})[0, 36]

        value, slope = jax.jit(jax.value_and_grad(far_out))(2.0)
    assert float(value) == pytest.approx(by_hand(2)[36], rel=1e-12)
    assert float(slope) == pytest.approx((by_hand(2 + 1e-5) - by_hand(2 - 1e-5))[36] / 2e-5, rel=1e-7)


def test_the_figure_has_profiles_a_map_and_the_front_beside_theory(tmp_path):
    run = spread.simulate(SMALL, save_every=7)
    profiles, history, fronts = spread.plot(run, tmp_path / "run.png").axes[:3]
    np.testing.assert_array_equal(profiles.lines[0].get_ydata(), run.final[0])
    np.testing.assert_array_equal(history.collections[0].get_array(), run.density[:, 0, ::2])
    slope = np.diff(fronts.lines[1].get_ydata()) / np.diff(run.time)
    np.testing.assert_allclose(slope, spread.speed(SMALL).speed.item())


def test_a_long_single_run_reports_its_progress_through_every_replicate(monkeypatch):
    shares = []
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("spread._simulate.discrete.plan._LONG_RUN_SECONDS", 0)
    monkeypatch.setattr("spread._sweep.reports._receive", lambda _, share: shares.append(float(share)))
    spread.simulate(spread.load("random_years").replace(run={"replicates": 2}), steps=10, progress=True)
    assert sorted(shares) == pytest.approx(np.arange(20) / 20)

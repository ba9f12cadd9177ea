"""Simulations in changing years and on maps, against the analytic speeds and against direct sums."""

import numpy as np
import pytest
import rasterio
from PIL import Image

import spread
from spread import ModelError, Status
from spread._dynamics.discrete.environment import draw_environment


def annual(environment, run, **sections):
    return spread.Model(
        parameters={"R": 2, "sigma": 1, "p": 0.5, "z": 0},
        kernels={"k": {"type": "gaussian", "sigma": "sigma"}},
        lifecycle={"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "R / (1 + n)", "kernel": "k"}]},
        environment=environment,
        initial={"n": {"at": 0, "amount": 1}},
        front={"threshold": 0.01},
        run=run,
        **sections,
    )


def test_the_front_in_a_cycle_of_matrices_and_kernels_has_the_analytic_speed():
    wet, dry = np.array([[0.1, 9], [0.5, 0]]), np.array([[0.6, 0], [0.1, 0.4]])
    model = spread.Model(
        parameters={"sigma": 1, "dormant": 0.6},
        kernels={"k": {"type": "gaussian", "sigma": "sigma"}},
        lifecycle={"matrix": {"rates": wet, "kernel": "k"}, "ceiling": {"1": 5, "2": 5}},
        environment={
            "order": "cycle",
            "states": [{}, {"matrix": [["dormant", 0], [0.1, 0.4]], "sigma": 2}],
            "lasts": [2, 1],
        },
        initial={"1": {"at": 0, "amount": 1}},
        front={"threshold": 0.01},
        run={"steps": 450},
    )
    growth = np.log(np.linalg.eigvals(dry @ wet @ wet).real.max()) / 3
    result = spread.simulate(model)
    assert result.status == Status.OK
    assert result.speed == pytest.approx(np.sqrt(2 * growth * (1 + 1 + 4) / 3), rel=2e-3)


YEARS = {"states": [{"R": 4}, {"R": 0.8, "sigma": 2}], "weights": ["p", "1 - p"]}
RANDOM = annual(YEARS, {"steps": 200, "replicates": 24, "seed": 5}, space={"bounds": [-100, 600], "dx": 0.5})


def test_fronts_in_random_years_have_the_stochastic_speed_and_its_spread():
    result = spread.simulate(RANDOM, over={"p": [0.5, 0.8]})
    p = result.p
    growth, variance = p * np.log(4) + (1 - p) * np.log(0.8), p + 4 * (1 - p)
    assert (result.status == Status.OK).all()
    assert (abs(result.speed - np.sqrt(2 * growth * variance)) < 3 * result.speed_error).all()
    np.testing.assert_allclose(result.speed, np.sqrt(2 * growth * variance), rtol=0.015)
    # Each year moves the leading edge by (ln R + s²σ²/2) / s.
    s = np.sqrt(2 * growth / variance)
    spread_of_a_year = abs(np.log(5) - 1.5 * s**2) * np.sqrt(p * (1 - p)) / s
    assert result.front_sd[0, -1] == pytest.approx(spread_of_a_year[0].item() * 200**0.5, rel=0.5)


@pytest.mark.parametrize("order", ["cycle", "random"])
def test_the_advancing_edge_of_a_large_release_that_declines_is_no_invasion(order):
    years = {"states": [{"R": 1.05}, {"R": "p"}], "order": order}
    model = annual(years, {"steps": 200} | ({"replicates": 8} if order == "random" else {}))
    model = model.replace(initial={"n": {"at": 0, "amount": 1}}, front={"threshold": 1e-12})
    result = spread.simulate(model, over={"p": [0.92, 1.5]})
    assert (result.front.sel(p=0.92, time=200) > result.front.sel(p=0.92, time=50)).all()
    assert list(result.status.values) == [Status.NO_GROWTH, Status.OK]
    assert abs(result.speed[1] - np.sqrt(np.log(1.05 * 1.5))) < result.speed_error[1]


def test_a_biennial_front_in_random_years_is_read_once_a_cycle():
    transitions = [
        {"from": "n", "to": "adult", "rate": 0.001},
        {"from": "adult", "to": "n", "rate": "1000 * R / (1 + adult)", "kernel": "k"},
    ]
    model = annual({"states": [{}, {"R": 3}], "order": "random"}, {"steps": 302, "replicates": 8})
    result = spread.simulate(model.replace(lifecycle={"stages": ["n", "adult"], "transitions": transitions}))
    assert abs(result.speed - np.sqrt(np.log(2 * 3)) / 2) < result.speed_error < 0.05


def test_a_seed_fixes_a_set_whatever_is_swept_with_it():
    together, alone = (spread.simulate(RANDOM, over={"p": p}).front.sel(p=0.8) for p in ([0.5, 0.8], [0.8]))
    np.testing.assert_array_equal(together, alone)
    assert len(np.unique(alone[:, -1])) == 24


def test_more_steps_or_replicates_extend_the_chance_and_a_seed_changes_it():
    environment = YEARS | {"draws": {"z": {"type": "normal", "mean": 0, "sd": 1}}, "lasts": 3}
    short, long, other = (
        draw_environment(annual(environment, {"seed": seed})._structure, steps, replicates)
        for seed, steps, replicates in ((1, 10, 2), (1, 3000, 5), (2, 10, 2))
    )
    np.testing.assert_array_equal(short.uniform, long.uniform[:2, :10])
    np.testing.assert_array_equal(short.draws["z"], long.draws["z"][:2, :10])
    assert (short.uniform != other.uniform).all()
    assert np.flatnonzero(np.diff(short.draws["z"][0])).tolist() == [2, 5, 8]
    assert abs(np.corrcoef(long.uniform.ravel(), long.draws["z"].ravel())[0, 1]) < 0.05


def test_markov_states_follow_their_chances_from_the_first_step():
    model = spread.Model(
        parameters={"R": 1},
        lifecycle={"matrix": [["R"]]},
        environment={"states": [{"R": 2}, {"R": 0.5}], "order": [[0.9, 0.4], [0.1, 0.6]]},
        initial={"1": 1},
        run={"steps": 30, "replicates": 1000},
    )
    bad = np.diff(spread.simulate(model).density.squeeze().values) < 0
    shares = [bad[:, 0].mean(), bad[:, 1:][~bad[:, :-1]].mean(), bad[:, 1:][bad[:, :-1]].mean()]
    np.testing.assert_allclose(shares, [0.2, 0.1, 0.6], rtol=0.12)


# North first: rich in the north, with a lake that has no data.
QUALITY = np.linspace(4, 0.5, 20)[:, None] + np.linspace(0, 1, 28)
QUALITY[3:6, 16:22] = np.nan
PLACE = rasterio.Affine(30, 0, 500_000, 0, -30, 2_300_600)


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "quality.tif"
    size = {"count": 1, "height": 20, "width": 28, "dtype": "float64"}
    with rasterio.open(path, "w", driver="GTiff", transform=PLACE, crs="EPSG:32616", nodata=-1, **size) as file:
        file.write(np.nan_to_num(QUALITY, nan=-1), 1)
    scenario = {
        "parameters": {"quality": {"file": path}, "east": 500_255, "north": 2_300_375},
        "kernels": {"k": {"type": "gaussian", "sigma": 40}},
        "lifecycle": {"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "quality", "kernel": "k"}]},
        "initial": {"n": {"at": ["east", "north"], "amount": 900}},
        "front": {"threshold": 0.05},
        "run": {"steps": 4, "save_every": 1},
    }
    model = spread.load(scenario)
    return model, spread.simulate(model)


def test_a_run_on_a_geotiff_comes_back_as_one_in_the_same_place(mapped, tmp_path):
    def moves(count):
        distance = 30.0 * np.subtract.outer(np.arange(count), np.arange(count))
        return 30 * np.exp(-((distance / 40) ** 2) / 2) / (40 * np.sqrt(2 * np.pi))

    density = np.zeros_like(QUALITY)
    density[7, 8] = 1
    for _ in range(4):
        density = moves(20) @ (np.nan_to_num(QUALITY) * density) @ moves(28) * (QUALITY > 0)
    spread.save(mapped[1], tmp_path / "run.tif")
    with rasterio.open(tmp_path / "run.tif") as file:
        assert (file.transform, file.crs.to_epsg()) == (PLACE, 32616)
        assert file.descriptions == ("arrival_time", "final stage=n")
        arrival, final = file.read()
    np.testing.assert_allclose(final, density, rtol=1e-5, atol=1e-12)
    assert (final[np.isnan(QUALITY)] == 0).all() and np.isnan(arrival[np.isnan(QUALITY)]).all()
    assert np.argwhere(arrival == 0).tolist() == [[7, 8]]


def test_a_saved_run_holds_its_map(mapped, tmp_path):
    spread.save(mapped[1], tmp_path / "run.nc")
    np.testing.assert_array_equal(spread.simulate(spread.load(tmp_path / "run.nc")).final, mapped[1].final)


def test_a_release_in_the_lake_is_an_error(mapped):
    with pytest.raises(ModelError, match="no data"):
        spread.simulate(mapped[0].with_parameters(east=500_555, north=2_300_465))


def test_the_figure_has_north_up_and_the_animation_a_frame_for_each_saved_time(mapped, tmp_path):
    habitat = spread.plot(mapped[1], tmp_path / "run.gif").axes[0].images[0]
    assert (habitat.origin, list(habitat.get_extent())) == ("lower", [500_000, 500_840, 2_300_000, 2_300_600])
    np.testing.assert_array_equal(habitat.get_array().filled(np.nan), QUALITY[::-1])
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames == 5
    with pytest.raises(ModelError, match="save_every"):
        spread.plot(mapped[1].drop_vars("density"), tmp_path / "still.gif")
    with pytest.raises(ModelError, match="run in the plane"):
        spread.save(mapped[1][["area", "status"]], tmp_path / "none.tif")

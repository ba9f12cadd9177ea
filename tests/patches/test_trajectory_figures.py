"""What the figures of runs with no space show. The results are written out here, so nothing is simulated."""

import json

import numpy as np
import xarray as xr

import spread
from spread._plot.trajectories import orbit_diagram, suits_orbit_diagram

MAP = {
    "parameters": {"r": 3.2},
    "lifecycle": {"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": "r * max(1 - n, 0)"}]},
}


def result_of(scenario, density, dims, **coords):
    sets = [dim for dim in dims if dim == "r"]
    variables = {"density": (dims, density), "status": (sets, np.zeros(np.shape(density)[: len(sets)], np.int8))}
    return xr.Dataset(variables, coords, {"verb": "simulate", "scenario": json.dumps(scenario)})


def logistic_runs(rates):
    orbit = [np.full(len(rates), 0.1)]
    for _ in range(200):
        orbit.append(rates * orbit[-1] * (1 - orbit[-1]))
    coords = {"r": ("r", rates, {"swept": 1}), "time": np.arange(201), "stage": ["n"]}
    return result_of(MAP, np.transpose(orbit)[..., None], ("r", "time", "stage"), **coords)


def test_a_cobweb_shows_the_map_of_the_chosen_set():
    diagonal, web, curve = spread.plot(logistic_runs(np.array([2.5, 3.5])).sel(r=3.5)).axes[1].lines
    n = curve.get_xdata()
    np.testing.assert_allclose(curve.get_ydata(), 3.5 * n * (1 - n), atol=1e-12)
    np.testing.assert_allclose(web.get_xydata()[:3], [[0.1, 0.1], [0.1, 0.315], [0.315, 0.315]])
    np.testing.assert_array_equal(diagonal.get_xdata(), diagonal.get_ydata())


def test_an_orbit_diagram_leaves_out_the_transient():
    runs = logistic_runs(np.array([2.5, 3.2]))
    assert suits_orbit_diagram(runs) and not suits_orbit_diagram(runs.isel(time=[0, -1]))
    dots = np.unique(orbit_diagram(runs).axes[0].lines[0].get_xydata().round(4), axis=0)
    np.testing.assert_allclose(dots, [[2.5, 0.6], [3.2, 0.513], [3.2, 0.7995]])


def test_two_populations_get_a_phase_plane():
    density = [[1, 4], [2, 5], [3, 6]]
    run = result_of({"growth": {}}, density, ("time", "stage"), time=[0, 1, 2], stage=["hare", "lynx"])
    plane = spread.plot(run).axes[1]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("hare", "lynx")
    np.testing.assert_array_equal(plane.lines[0].get_xydata(), density)


def test_patches_get_their_jumps_and_a_map(tmp_path):
    density, time = np.arange(12.0).reshape(4, 1, 3), [0, np.nextafter(1, 0), 1, 2]
    run = result_of({"growth": {}}, density, ("time", "stage", "patch"), time=time, stage=["n"], patch=[1, 2, 3])
    lines, by_patch, _ = spread.plot(run, tmp_path / "run.png").axes
    np.testing.assert_allclose(lines.lines[0].get_xydata()[1:3], [[1, 3], [1, 6]])
    np.testing.assert_array_equal(by_patch.collections[0].get_array(), density[:, 0].T)

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet

import spread
from spread import Status


def sweep(name="speed", verb="speed", **over):
    """The value is the sum of the parameters, and the set with the least sum has failed."""
    total = sum(xr.DataArray(np.array(values, float), dims=dim) for dim, values in over.items())
    failed = total == total.min()
    return xr.Dataset(
        {name: total.where(~failed).assign_attrs(units="m/day"), "status": failed * Status.INVALID},
        {dim: (dim, np.array(values, float), {"swept": 1}) for dim, values in over.items()},
        {"verb": verb},
    )


def marks(axes):
    return [line.get_xydata().tolist() for line in axes.lines if line.get_label() == "INVALID"]


def test_one_parameter_is_a_line_in_order_with_the_failure_marked():
    figure = spread.plot(sweep(a=[3, 1, 4, 2]))
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), [[1, np.nan], [2, 2], [3, 3], [4, 4]])
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale()) == ("a", "speed (m/day)", "linear")
    assert marks(axes) == [[[1, 0]]]
    assert [text.get_text() for text in figure.legends[0].texts] == ["INVALID (1)"]


def test_two_are_a_heat_map_with_contours_and_a_log_axis(tmp_path):
    axes = spread.plot(sweep("threshold", "threshold", a=[1, 2, 3], b=[0.1, 1, 10, 100]), tmp_path / "map.png").axes[0]
    mesh, contours = axes.collections
    assert isinstance(mesh, QuadMesh) and isinstance(contours, ContourSet)
    assert mesh.get_array()[3].tolist() == [101, 102, 103]
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")
    assert {"0.1", "100"} <= {label.get_text() for label in axes.get_yticklabels()}
    assert marks(axes) == [[[1, 0.1]]]


def test_three_are_a_map_for_each_value_of_the_shortest():
    figure = spread.plot(sweep(a=[1, 2, 3], b=[5, 7], c=[1, 2, 3]))
    assert [axes.get_title() for axes in figure.axes[:-1]] == ["b = 5", "b = 7"]


def test_a_table_and_more_parameters_get_a_panel_a_parameter():
    assert len(spread.plot(sweep(a=[1, 2], b=[1, 2], c=[1, 2], d=[1, 2])).axes) == 4
    table = sweep(a=[1, 2], b=[10, 20], c=[0]).stack(set=["a", "b", "c"]).reset_index("set")
    first, second = spread.plot(table).axes
    assert sorted(first.collections[0].get_offsets().compressed().reshape(-1, 2).tolist()) == [
        [1, 21],
        [2, 12],
        [2, 22],
    ]
    assert marks(second) == [[[10, 0]]]


def test_without_movement_the_growth_rate_or_the_final_total_is_drawn():
    result = sweep("growth_rate", a=[1, 2, 3])
    assert spread.plot(result.assign(speed=0 * result.growth_rate)).axes[0].get_ylabel().startswith("growth rate")
    result = sweep("final", "simulate", a=[1, 2, 3])
    result["final"] = result.final.expand_dims(stage=["j", "n"], x=[0, 0.5, 1])
    np.testing.assert_array_equal(spread.plot(result).axes[0].lines[0].get_ydata(), [np.nan, 6, 9])


@pytest.mark.parametrize(
    "over",
    [
        {"a": [1]},
        {"a": [1], "b": [2]},
        {"a": [1, 2], "b": [2]},
        {"a": [1, 1], "b": [2, 2]},
        {"a": [np.nan, 1, 2], "b": [-np.inf, 1]},
        {"a": [np.nan, np.nan], "b": [1, 2]},
    ],
)
def test_degenerate_sweeps_are_drawn(over):
    figure = spread.plot(sweep(**over))
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlabel() in over

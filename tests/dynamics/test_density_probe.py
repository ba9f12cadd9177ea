"""Density dependence: an Allee effect is told from crowding, and neither hides the other's speed."""

import jax.numpy as jnp
import numpy as np
import pytest

import spread
from spread import Status
from spread._dynamics.density_probe import rises_with_density
from spread._linear.constant.solve import linearise
from spread._model.densities import at_density
from spread._sweep.job import Chunk

SPEED = np.sqrt(2 * np.log(2)) / 2  # of two stages in turn, which double in a generation and move once


def model_of(fecundity, **keys):
    return spread.Model(
        parameters={"K": 100, "b": 0.5, "crowd": "young + 2 * old"},
        kernels={"walk": {"type": "gaussian", "sigma": 1}},
        lifecycle={
            "matrix": [[0, fecundity], [0.5, 0]],
            "stages": ["young", "old"],
            "transitions": [{"from": "old", "to": "*", "kernel": "walk"}],
            **keys,
        },
    )


@pytest.mark.parametrize(
    "fecundity",
    [
        "4 / (1 + (crowd / K) ** b)",
        "4 * (1 - total / K)",
        "4 / (1 + exp(100 * (total - 500)))",
        "where(old > 1e-6 * K, 4 * K * (1 - exp(-old / K)) / old, 4)",
        lambda total, K: 4 * jnp.exp(-total / K),
    ],
)
def test_crowding_leaves_the_low_density_speed(fecundity):
    result = spread.speed(model_of(fecundity), over={"K": [1e-6, 1, 1e9]})
    assert not result.status.any()
    np.testing.assert_allclose(result.speed, SPEED, rtol=1e-12)


@pytest.mark.parametrize(
    ("fecundity", "keys"),
    [
        ("1 + 9 * total / (K + total)", {}),
        ("4 * (1 + 3 * young / K) * exp(-total / K)", {}),
        ("4 * exp((old - young) / K)", {}),
        ("4 + young * old / (K ** 2 + crowd ** 2)", {}),
        ("where(old > K, 9, 1)", {}),
        (4, {"inflow": {"old": "-K"}}),
    ],
    ids=["strong", "weak, by another stage", "masked in the total", "needs both", "a step", "a quota"],
)
def test_an_allee_effect_gets_its_status_and_no_speed(fecundity, keys):
    result = spread.speed(model_of(fecundity, **keys), over={"K": [1e-6, 1, 1e9]})
    assert (result.status == Status.ALLEE).all()
    assert result.speed.isnull().all() and result.speed_left.isnull().all()


@pytest.mark.parametrize(("ceiling", "expected"), [("K * old", True), ("K", False), ("K / (1 + old)", False)])
def test_a_ceiling_that_rises_from_nothing_is_an_allee_effect(ceiling, expected):
    structure = model_of(4, ceiling={"young": ceiling})._structure
    assert linearise(structure, Chunk(structure.values, {}, np.arange(1))).allee.item() is expected


def test_an_allee_effect_is_found_set_by_set():
    result = spread.speed(model_of("4 * (1 + b * old) / (1 + total)"), over={"b": [0, 1, 1.01]})
    assert result.status.values.tolist() == [Status.OK, Status.OK, Status.ALLEE]


def test_a_fractional_power_of_density_has_sensitivities():
    model = spread.Model(
        parameters={"R": 2, "K": 100, "b": 0.5}, lifecycle={"matrix": [["R / (1 + (total / K) ** b)"]]}
    )
    result = spread.speed(model, sensitivities=True)
    np.testing.assert_allclose(result.growth_sensitivity, [1, 0, 0], atol=1e-15)
    assert (result.speed, result.status) == (0, Status.OK)
    assert not result.sensitivity.any()
    assert "nothing moves" in result.attrs["notes"]


@pytest.mark.parametrize(
    ("fecundity", "keys", "message"),
    [
        (4, {"inflow": {"old": "-0.5 * old"}}, r"inflow\.old: it depends on density"),
        (4, {"inflow": {"old": 1}}, r"inflow\.old: is 1; it must not fill empty space"),
        ("4 * old / total", {}, r"row 1, column 2 \(old -> young\): is NaN"),
        ("4 + sin(t)", {}, r"depends on t.*\[environment\]"),
    ],
)
def test_what_has_no_linear_speed_is_refused(fecundity, keys, message):
    with pytest.raises(spread.ModelError, match=message):
        spread.speed(model_of(fecundity, **keys))


def test_a_carrying_capacity_has_no_effect_on_growth():
    result = spread.speed(spread.load("ricker"), sensitivities=True)
    assert result.growth_elasticity.sel(parameter="K") == 0
    assert result.growth_elasticity.sel(parameter="r") == pytest.approx(1.8)


@pytest.mark.parametrize(
    ("fecundity", "rising"),
    [
        ("4 * b ** 2 * exp(-total / K) / 2", []),
        ("b * 4 / (1 + total) * (1 + 2 * old)", [1, 2]),
        ("(b - 3) * (exp(-total) - 2)", [0, 1, 2]),
        ("(b - 3) / (-1 - total)", []),
        ("4 * b * exp(-total) + 1e-3 * b * old", [1, 2]),
    ],
)
def test_the_sign_of_a_swept_factor_decides_whether_a_product_rises(fecundity, rising):
    structure = model_of(fecundity)._structure
    scope = at_density(structure, structure.scope({"K": 100.0, "b": np.array([[0.0], [1.0], [2.0]])}, np))
    with np.errstate(all="ignore"):
        assert np.flatnonzero(rises_with_density(structure, scope)).tolist() == rising

"""Life cycles of many stages."""

import numpy as np
import pytest
from scipy.optimize import brentq

import spread
from spread import Status
from spread._linear.constant import solve
from spread._linear.constant.speed import speed_job
from tests.support.exporting import cuda_obstacles
from tests.support.reference import laplace, least, perron_vector, speed_and_decay, stay

SIZE = 100
AGES = np.arange(SIZE)


def model_of(staying, moving):
    """The moving part is split between two kernels, so that its weight can be swept."""
    parts = [{"weight": "share", "kernel": "hop"}, {"weight": "1 - share", "kernel": "stay"}]
    return spread.Model(
        parameters={"scale": 15, "share": 1},
        kernels={"hop": {"type": "laplace", "scale": "scale"}, "some": {"type": "mixture", "parts": parts}},
        lifecycle={"matrix": [{"rates": staying}, {"rates": moving, "kernel": "some"}]},
    )


def leslie(survival, fecundities):
    return np.diag(np.full(SIZE - 1, survival), -1), np.outer(AGES == 0, fecundities)


@pytest.fixture
def only_the_quick_solver(monkeypatch):
    monkeypatch.setattr(solve, "_solve_general", lambda *_, **__: pytest.fail("the quick solver was not sure"))


@pytest.mark.parametrize(
    ("survival", "fecundities"),
    [
        (0.95, 2.0 * (AGES > 10)),
        (0.95, 5e3 * (AGES == 99)),
        (0.99, 0.1 * (abs(AGES - 30) < 15)),
        (0.9, 100.0 + 0 * AGES),
    ],
    ids=["iteroparous", "semelparous", "long old age", "hugely fecund"],
)
def test_leslie_matrices_obey_euler_and_lotka(survival, fecundities, request):
    if fecundities[0] < 100:  # otherwise the shares of the stages in the front span more than a float can
        request.getfixturevalue("only_the_quick_solver")

    def log_growth(log_mgf):
        return brentq(
            lambda r: fecundities @ np.exp(AGES * np.log(survival) - r * (AGES + 1) + log_mgf) - 1, 0, 60, xtol=1e-16
        )

    result = spread.speed(model_of(*leslie(survival, fecundities)))
    assert result.status == Status.OK
    assert result.growth_rate == pytest.approx(np.exp(log_growth(0)), rel=1e-12)
    assert result.speed == pytest.approx(least(lambda s: log_growth(laplace(15)(s)) / s, 1 / 15)[0], rel=1e-9)
    np.testing.assert_allclose(
        result.stable_structure[1:] / result.stable_structure[:-1].values, survival / result.growth_rate, rtol=1e-9
    )


def test_size_classes_against_eigenvalues(only_the_quick_solver):
    growing = np.exp(-((AGES[:, None] - 10 - 0.85 * AGES) ** 2) / 50)
    staying, seeds = 0.8 * growing / growing.sum(axis=0), np.outer(np.exp(-AGES / 5) / 5, AGES / 50)
    result = spread.speed(model_of(staying, seeds), over={"share": [0.01, 1, 2]})
    expected = [
        speed_and_decay([(staying + (1 - x) * seeds, stay), (x * seeds, laplace(15))], 1 / 15)[0] for x in (0.01, 1)
    ]
    np.testing.assert_allclose(result.speed, [*expected, np.nan], rtol=1e-9)
    stable, worth = perron_vector(staying + seeds), perron_vector((staying + seeds).T)
    np.testing.assert_allclose(result.stable_structure[0], stable, rtol=1e-7)
    np.testing.assert_allclose(result.reproductive_value[0], worth / (worth @ stable), rtol=1e-9)


def test_a_large_reducible_cycle_falls_to_the_general_solver():
    staying, moving = leslie(0.9, 3.0 * (AGES == 2))
    staying[50, 50], staying[50, 49] = 7, 0  # a class that grows fastest, and goes nowhere
    result = spread.speed(model_of(staying, moving))
    assert result.growth_rate == pytest.approx(7, rel=1e-12)
    assert result.speed == pytest.approx(speed_and_decay([(3 * 0.9**2, laplace(15))], 1 / 15)[0] / 3, rel=1e-9)


def test_the_solver_of_large_matrices_exports_for_cuda():
    structure = model_of(*leslie(0.9, AGES))._structure
    assert cuda_obstacles(speed_job(structure), structure.values, ["scale"]) == []


def test_a_long_chain_of_like_stages_without_births_has_their_stasis_as_its_growth_rate():
    staying, moving = leslie(0.3, 0 * AGES)
    result = spread.speed(model_of(staying + 0.6 * np.eye(SIZE), moving))
    assert (result.status, result.speed) == (Status.NO_GROWTH, 0)
    assert result.growth_rate == pytest.approx(0.6, rel=1e-12)

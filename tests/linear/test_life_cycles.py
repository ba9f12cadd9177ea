"""Speeds of irreducible life cycles, against eigenvalues and a scalar minimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import spread
from spread import Status
from tests.support.reference import (
    case_of,
    gaussian,
    laplace,
    open_model,
    perron_vector,
    speed_and_decay,
    stay,
    table_of,
    wave_matrix,
)

MODEL = open_model(3)
DISTANCES = ("scale", "sigma", "wind", "current")


def random_cycle(seed):
    """Sparse or dense, barely growing or hugely fecund, on any scale, with drift or without."""
    rng = np.random.default_rng(seed)
    while True:
        rates = rng.lognormal(0, rng.choice([0.5, 2, 4]), (3, 3, 3)) * (rng.random((3, 3, 3)) < rng.choice([0.15, 0.5]))
        if rates[1:].any() and connected_components(rates.sum(axis=0) > 0, connection="strong")[0] == 1:
            break
    rates *= np.exp(10 ** rng.uniform(-5, 1.3)) / np.abs(np.linalg.eigvals(rates.sum(axis=0))).max()
    distances = np.r_[rng.lognormal(0, 1.5, 2), rng.normal(0, 2, 2) * (rng.random() < 0.5)] * 10 ** rng.uniform(-3, 6)
    return rates, dict(zip(DISTANCES, distances, strict=True))


def parts_of(rates, kernels, sign=1):
    hop, walk = laplace(kernels["scale"], sign * kernels["wind"]), gaussian(kernels["sigma"], sign * kernels["current"])
    return list(zip(rates, (stay, hop, walk), strict=True))


def reference(rates, kernels, sign=1):
    return speed_and_decay(
        parts_of(rates, kernels, sign), 1 / kernels["scale"] if rates[1].any() else 15 / kernels["sigma"]
    )


def speeds(cycles, **options):
    return spread.speed(MODEL, over=table_of(MODEL, [case_of(r, **kernels) for r, kernels in cycles]), **options)


CYCLES = [random_cycle(seed) for seed in range(150)]


@pytest.fixture(scope="module")
def expected():
    return np.array([[*reference(*cycle), reference(*cycle, sign=-1)[0]] for cycle in CYCLES]).T


@pytest.mark.parametrize("sensitivities", [False, True], ids=["quick solver", "general solver"])
def test_random_cycles_both_ways_to_a_billionth(expected, sensitivities):
    result = speeds(CYCLES, sensitivities=sensitivities)
    assert not result.status.any()
    assert (result.speed < 0).any() and (result.speed_left < 0).any()
    np.testing.assert_allclose(result.speed, expected[0], rtol=1e-9)
    np.testing.assert_allclose(result.speed_left, expected[2], rtol=1e-9)
    np.testing.assert_allclose(result.decay_rate, expected[1], rtol=1e-3)  # the reference's minimum is flat


def test_growth_rates_and_structures_are_the_perron_roots_and_vectors():
    result = speeds(CYCLES)
    for number, (rates, kernels) in enumerate(CYCLES):
        one, matrix = result.isel(set=number), rates.sum(axis=0)
        stable, worth = perron_vector(matrix), perron_vector(matrix.T)
        front = perron_vector(wave_matrix(parts_of(rates, kernels), one.decay_rate.item())[0])
        assert one.growth_rate == pytest.approx(np.linalg.eigvals(matrix).real.max(), rel=1e-12)
        np.testing.assert_allclose(one.stable_structure, stable, rtol=1e-7, atol=1e-12)
        np.testing.assert_allclose(one.reproductive_value, worth / (worth @ stable), rtol=1e-7)
        np.testing.assert_allclose(one.front_structure, front, rtol=1e-6, atol=1e-10)


def test_a_strictly_cyclic_life_has_the_speed_of_its_generation():
    growths = np.array([1 + 1e-5, 2, 1e6, 1e30, 1e250])
    cases = [{"stay10": 0.5, "stay21": 0.25, "walk02": 8 * growth, "sigma": 7} for growth in growths]
    result = spread.speed(MODEL, over=table_of(MODEL, cases))
    np.testing.assert_allclose(result.speed, 7 * np.sqrt(2 * np.log(growths)) / 3, rtol=1e-9)
    np.testing.assert_allclose(result.decay_rate, np.sqrt(2 * np.log(growths)) / 7, rtol=1e-8)
    np.testing.assert_allclose(result.growth_rate, growths ** (1 / 3), rtol=1e-12)


def test_rare_long_hops_put_the_minimum_at_the_pole():
    shares = [1e-4, 1e-12, 1e-40, 1e-200]
    result = spread.speed(
        MODEL, over=table_of(MODEL, [{"stay00": 2, "hop00": x, "scale": 50} for x in shares]), sensitivities=True
    )
    np.testing.assert_allclose(result.elasticity.sel(parameter="scale"), 1, rtol=1e-6)
    near = speed_and_decay([(2, stay), (1e-4, laplace(50))], 1 / 50)[0]
    assert not result.status.any()
    np.testing.assert_allclose(result.speed[[0, 2, 3]], [near, 50 * np.log(2), 50 * np.log(2)], rtol=1e-9)
    assert result.speed[3] < result.speed[1] < result.speed[0]


def test_growth_that_round_off_would_decide_is_never_ok():
    cases = [{"walk01": 2 * growth, "stay10": 0.5} for growth in (1 - 1e-9, 1, 1 + 1e-14, 1 + 1e-9)]
    result = spread.speed(MODEL, over=table_of(MODEL, cases))
    assert result.status.values.tolist() == [Status.NO_GROWTH, Status.NO_GROWTH, Status.NOT_CONVERGED, Status.OK]
    np.testing.assert_allclose(result.speed, [0, 0, np.nan, np.sqrt(2e-9) / 2], rtol=1e-6)


def test_sensitivities_match_differences_of_the_reference():
    cycles = [cycle for cycle in CYCLES if np.abs(np.linalg.eigvals(cycle[0].sum(axis=0))).max() > 1.05][:12]
    result = speeds(cycles, sensitivities=True)
    for number, (rates, kernels) in enumerate(cycles):
        one = result.isel(set=number)

        def elasticity(rate_mask=0, kernel=None, rates=rates, kernels=kernels, one=one):
            up, down = (
                reference(
                    rates * (1 + step * rate_mask), {k: v * (1 + step * (k == kernel)) for k, v in kernels.items()}
                )[0]
                for step in (1e-5, -1e-5)
            )
            return pytest.approx((up - down) / 2e-5 / one.speed.item(), rel=1e-6, abs=1e-8)

        for name in DISTANCES:
            assert one.elasticity.sel(parameter=name).item() == elasticity(kernel=name)
        for index in np.argwhere(rates):
            only = np.zeros_like(rates)
            only[tuple(index)] = 1
            name = next(name for name, value in case_of(only).items() if value)
            assert one.elasticity.sel(parameter=name).item() == elasticity(only)
        for to, source in np.argwhere(rates.any(axis=0)):
            assert one.matrix_elasticity[to, source].item() == elasticity(np.outer(np.eye(3)[to], np.eye(3)[source]))
        matrix = rates.sum(axis=0)
        stable, worth = perron_vector(matrix), perron_vector(matrix.T)
        np.testing.assert_allclose(one.growth_matrix_sensitivity, np.outer(worth, stable) / (worth @ stable), rtol=1e-7)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.floats(1e-6, 1e6))
def test_speed_scales_with_the_unit_of_distance(seed, factor):
    rates, kernels = random_cycle(seed)
    result = speeds([(rates, kernels), (rates, {name: factor * value for name, value in kernels.items()})])
    assert result.speed[1] == pytest.approx(factor * result.speed[0].item(), rel=1e-9)
    assert result.decay_rate[1] == pytest.approx(result.decay_rate[0].item() / factor, rel=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=5), st.sampled_from([-1, 0, 0.5, 1e308]))
def test_a_set_gives_the_same_alone_and_beside_any_others(seeds, spoiler):
    cycles = [random_cycle(seed) for seed in seeds]
    together = speeds([(np.full((3, 3, 3), spoiler), cycles[0][1]), *cycles]).isel(set=-1)
    alone = speeds(cycles[-1:]).isel(set=0)
    for name in alone.data_vars:
        np.testing.assert_allclose(together[name], alone[name], rtol=1e-9)

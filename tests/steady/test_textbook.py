"""Each example that has no space, against its known result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import spread
from spread import Status

PEAK = (1 + 2.39) ** (-1 / 2.39)  # the share of K at which whales have the most calves to spare


@pytest.mark.parametrize(
    ("example", "name", "interval", "value", "kind", "period"),
    [
        ("exponential_map", "r", (0.5, 2), 1, "branch point", np.nan),
        ("logistic_map", "r", (2, 4), 3, "flip", np.nan),
        ("logistic_map", "r", (2, 0), 1, "branch point", np.nan),
        ("logistic_map", "r", (3.2, 4), 1 + np.sqrt(6), "flip", np.nan),
        ("logistic_map", "r", (3.2, 2), 3, "flip", np.nan),
        ("maynard_smith", "R", (1.5, 9), 2, "flip", np.nan),
        ("ricker", "r", (0.1, 3), 2, "flip", np.nan),
        ("delayed_ricker", "r", (0.5, 2), 1, "oscillation", 6),
        ("whales", "C", (0, 500), 0.999**5 * 0.05 * 12000 * PEAK * (1 - PEAK**2.39), "fold", np.nan),
        ("harvest_effort", "E", (0, 1), 0.5, "branch point", np.nan),
        ("harvest_quota", "delta", (0, 100), 12.5, "fold", np.nan),
        ("delayed_logistic", "tau", (0, 5), np.pi / 2.4, "oscillation", 2 * np.pi / 1.2),
        ("gamma_memory", "tau", (1, 5), 2, "oscillation", 2 * np.pi),
        ("competition", "a", (0.5, 2), 1, "branch point", np.nan),
    ],
)
def test_thresholds(example, name, interval, value, kind, period):
    result = spread.threshold(spread.load(example), name, interval)
    assert (result.status, result.kind) == (Status.OK, kind)
    assert_allclose([result.threshold, result.oscillation_period], [value, period], rtol=1e-8)


@pytest.mark.parametrize(
    ("example", "states", "leading"),
    [
        ("beverton_holt", [0, 100], [2, 0.5]),
        ("fibonacci", [[0, 0]], [(1 + np.sqrt(5)) / 2]),
        ("rabbits", [[0, 0]], [np.roots([1, -0.8, -4 * 0.5 * 0.3]).max()]),
        ("seed_bank", [[0, 0]], [np.roots([1, -2 * 0.8 * 0.5, -2 * 0.8**2 * 0.5 * 0.25]).max()]),
        ("malthus", [0], [0.1]),
        ("logistic", [0, 100], [0.5, -0.5]),
        ("strong_allee", [0, 50, 200], [-0.3, 0.3 * 0.75, -0.3 * 3]),
        ("weak_allee", [0, 200], [0.1, -0.1 * 5]),
        ("lotka_volterra", [[0, 0], [25, 10]], [1, np.sqrt(0.5) * 1j]),
    ],
)
def test_equilibria(example, states, leading):
    result = spread.equilibria(spread.load(example))
    assert result.status == Status.OK
    assert_allclose(result.state.values.ravel(), np.ravel(states), rtol=1e-10)
    if "multiplier" in result:
        assert_allclose(result.multiplier, leading, rtol=1e-9)
        assert (result.stable == (np.abs(leading) < 1)).all()
    else:
        assert_allclose(result.eigenvalue, leading, rtol=1e-9)
        assert (result.stable == (np.real(leading) < 0)).all()


def test_the_logistic_map_is_stable_from_one_to_three():
    diagram = spread.branches(spread.load("logistic_map"), "r", (0, 4))
    living = diagram.isel(point=(diagram.branch == 2) & (diagram.event == ""))
    assert_allclose(living.total, 1 - 1 / living.value, atol=1e-12)
    assert (living.stable == (living.value < 3)).all()
    assert diagram.kind.values.tolist() == ["branch point", "branch point", "flip"]
    assert_allclose(diagram.threshold, [1, 1, 3], rtol=1e-9)


def test_whales_settle_at_k_with_no_catch():
    path = spread.threshold(spread.load("whales"), "C", (0, 50))
    assert path.status == Status.NOT_FOUND
    assert path.path_state.sel(stage="adults")[0] == pytest.approx(12000, rel=1e-10)


def test_competitors_coexist_stably_only_if_each_limits_itself_more():
    diagram = spread.branches(spread.load("competition"), "a", (0, 2), over={"b": [0.7, 1.3]})
    for b in diagram.b.values:
        both = diagram.sel(b=b)
        both = both.isel(point=(both.state > 1e-6).all("stage"))
        a = both.value.values
        assert len(a) > 20 and (both.stable == (b < 1)).all()
        assert_allclose(both.state, np.column_stack([1 - a, np.full_like(a, 1 - b)]) / (1 - a * b)[:, None], rtol=1e-8)


def test_a_delay_adds_an_unstable_pair_with_each_further_turn():
    diagram = spread.branches(spread.load("delayed_logistic"), "tau", (0, 12))
    assert_allclose(1.2 * diagram.threshold, np.pi / 2 + 2 * np.pi * np.arange(3), rtol=1e-9)


def test_an_allee_population_takes_the_time_that_its_integral_gives():
    final = spread.simulate(spread.load("strong_allee"), duration=8).final.item()
    assert quad(lambda n: 1 / (0.3 * n * (n / 50 - 1) * (1 - n / 200)), 60, final)[0] == pytest.approx(8, rel=1e-6)


def test_a_quota_past_the_fold_ends_the_stock_in_finite_time():
    run = spread.simulate(spread.load("harvest_quota").with_parameters(delta=15))
    assert run.extinction_time.item() == pytest.approx(
        quad(lambda n: 1 / (15 - n * (1 - n / 100) / 2), 0, 100)[0], 1e-6
    )


def test_lotka_volterra_conserves_its_quantity():
    prey, predator = spread.simulate(spread.load("lotka_volterra")).density.values.T
    conserved = 0.02 * prey - 0.5 * np.log(prey) + 0.1 * predator - np.log(predator)
    assert np.ptp(prey) > 30 and np.ptp(conserved) < 1e-6


def test_a_linear_map_has_no_equilibrium_where_numbers_overflow():
    diagram = spread.branches(spread.load("seed_bank"), "gamma", (1, 4))
    assert diagram.threshold.values == pytest.approx([1 / (0.8 * 0.5 + 0.8**2 * 0.5 * 0.25)], rel=1e-7)
    np.testing.assert_allclose(diagram.value[diagram.total > 0], diagram.threshold.item(), rtol=1e-6)

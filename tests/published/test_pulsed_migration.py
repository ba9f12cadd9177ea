"""Girard's pulsed Allee model, against values from a separate SciPy program and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import spread
from spread import Status

PATCH = spread.load("pulsed_patch").replace(parameters={"start": 200}, initial={"n": "start"})
CHAIN = spread.load("five_patches").replace(parameters={"inner": 0}, initial={"n": [1, *["inner"] * 3, 1]})
FOLD = 0.3 * 150**2 / (4 * 200 * 50)
# With r < 0 this is the inverse logistic.
LOGISTIC = spread.Model(
    parameters={"r": 0.3, "p": 0.1, "T": 2, "spared": 1, "U": 2, "first": 0},
    growth={"n": "r * n * (1 - n / 50)"},
    migration={"rate": "p", "period": "T"},
    pulses=[{"period": "U", "start": "first", "set": {"n": "spared * n"}}],
    initial={"n": 10},
)


def continuous(model):
    return model.replace(migration={"period": None})


def test_emigration_folds():
    pulsed = spread.threshold(PATCH, "p", (0, 0.2), over={"T": [1, 2, 5]})
    assert_allclose(pulsed.threshold, [0.16764945, 0.16448250, 0.14661372], atol=5e-9, rtol=0)
    assert (pulsed.kind == "fold").all()
    assert spread.threshold(PATCH, "p", (0, 0.2)).threshold == pulsed.threshold.sel(T=2)
    steady = spread.threshold(continuous(PATCH), "p", (0, 0.2), over={"sigma": [0, 0.01]}).threshold
    assert steady[0] == pytest.approx(FOLD, rel=1e-10)
    assert steady[1] - FOLD == pytest.approx(2 * 0.01 / 250, rel=1e-3)


def test_immigration_that_forces_invasion():
    empty = PATCH.with_parameters(p=FOLD, start=0)
    assert spread.threshold(continuous(empty), "sigma", (0, 20)).threshold == pytest.approx(8.68055556, abs=5e-9)
    assert spread.threshold(empty, "sigma", (0, 1e4)).threshold == pytest.approx(7.36462950, abs=5e-9)


def test_orbits_just_after_the_pulse():
    orbits = spread.equilibria(PATCH)
    assert_allclose(orbits.state.sel(stage="n"), [0, 87.749604, 124.419908], atol=5e-7, rtol=0)
    assert_allclose(orbits.multiplier, [np.exp(-0.9), 1.317336, 0.672104], atol=5e-7, rtol=0)
    assert orbits.stable.values.tolist() == [True, False, True]


def test_a_strongly_repelling_orbit_is_found():
    orbits = spread.equilibria(PATCH.with_parameters(p=0.01), over={"T": [20, 60]})
    assert orbits.stable.values.tolist() == [[True, False, True]] * 2
    start = orbits.total.sel(T=20, equilibrium=2).item()
    grown = solve_ivp(lambda t, n: 0.3 * n * (n / 50 - 1) * (1 - n / 200), (0, 20), [start], rtol=1e-12, atol=1e-12)
    assert grown.y[0, -1] * np.exp(-0.2) == pytest.approx(start, rel=1e-8)


def test_the_pulsed_diagram_goes_round_its_fold():
    diagram = spread.branches(PATCH, "p", (0, 0.2))
    assert diagram.status == Status.OK and diagram.branch.max() == 2
    assert diagram.kind.values.tolist() == ["fold"]
    assert diagram.threshold.item() == pytest.approx(0.16448250, abs=5e-9)
    upper = diagram.isel(point=diagram.branch == 2)
    assert_allclose(sorted(upper.total[[0, -1]]), [50, 200], rtol=1e-9)
    assert (upper.stable == (upper.total > diagram.total_there.item())).all()


@pytest.mark.parametrize(
    ("parameters", "interval", "folds"),
    [
        ({}, (0.01, 0.03), [0.01751898, 0.01736965, 0.01721866, 0.01669343]),
        ({"Ka": 0.6, "inner": 1}, (0, 1), [0.05773796, 0.05705502, 0.05638818, 0.05448744]),
    ],
)
def test_five_patch_folds(parameters, interval, folds):
    model = CHAIN.with_parameters(**parameters)
    steady = spread.threshold(continuous(model), "p", interval)
    pulsed = spread.threshold(model, "p", interval, over={"T": [1, 2, 5]})
    assert_allclose([steady.threshold, *pulsed.threshold], folds, atol=5e-9, rtol=0)
    assert steady.kind == "fold" and (pulsed.kind == "fold").all()


def test_weakly_linked_patches_have_every_mix_of_their_own_equilibria():
    diagram = spread.branches(continuous(CHAIN), "p", (0, 0.001))
    alone = diagram.isel(point=diagram.value == 0)
    assert diagram.status == Status.OK and diagram.branch.max() == 3**5
    assert len({tuple(state) for state in alone.state.values[:, 0].round(9)}) == 3**5
    assert alone.stable.sum() == 2**5


def test_pulses_alone_cause_an_extinction_and_an_invasion():
    between = pd.DataFrame({"p": [0.167, FOLD], "sigma": [0, 8], "start": [200, 0]})
    steady = spread.simulate(continuous(PATCH), over=between).final.squeeze()
    pulsed = spread.simulate(PATCH, over=between).final.squeeze()
    assert steady[0] > 125 and pulsed[0] < 1e-6
    assert steady[1] < 42 and pulsed[1] > 125


def test_closed_forms_of_logistic_and_inverse_logistic_orbits():
    result = spread.equilibria(LOGISTIC, over={"r": [0.3, -0.3]})
    decay, kept = np.exp(-0.6), np.exp(-0.2)
    assert_allclose(result.total[:, 1], 50 * np.array([kept - decay, 1 - decay * kept]) / (1 - decay), rtol=1e-9)
    assert_allclose(result.multiplier, [[kept / decay, decay / kept], [decay * kept, 1 / (decay * kept)]], rtol=1e-9)
    lost = spread.threshold(LOGISTIC, "p", (0, 1))
    assert lost.threshold == pytest.approx(0.3, rel=1e-9) and lost.kind == "branch point" and lost.state == 0


def test_two_kinds_of_pulse_repeat_with_their_common_period():
    model = LOGISTIC.with_parameters(spared=0.9)
    result = spread.equilibria(model, over={"U": [3, np.sqrt(2)], "first": [0, 1]})
    assert_allclose(result.multiplier.sel(U=3, equilibrium=1), np.exp(0.2 * 6) * 0.9**2, rtol=1e-9)
    assert result.status.values.tolist() == [[Status.OK] * 2, [Status.INVALID] * 2]

    n = result.total.sel(U=3, first=1, equilibrium=2).item()  # at time 2; the other pulses are at 1, 4, 7, ...
    after = n
    for wait, share in ((2, np.exp(-0.2) * 0.9), (2, np.exp(-0.2)), (1, 0.9), (1, np.exp(-0.2))):
        after = share * 50 / (1 + (50 / after - 1) * np.exp(-0.3 * wait))
    assert after == pytest.approx(n, rel=1e-9)
    with pytest.raises(spread.ModelError, match="share a multiple"):
        spread.threshold(model, "T", (1, 2))


def test_the_empty_one_way_chain_has_a_multiplier_for_each_patch():
    model = spread.Model(
        parameters={"p": [0.1, 0.2, 0.3], "last": 0.3},
        growth={"n": "where(patch == 3, last, 0.3) * n * (n / 50 - 1)"},
        patches={"count": 3, "network": "one_way"},
        migration={"rate": "p", "period": 2},
    )
    empty = spread.equilibria(model, over={"last": [0.3, 1]}).isel(equilibrium=0)
    assert_allclose(empty.multiplier, [np.exp(-0.3 * 2), np.exp(-0.4 * 2)], rtol=1e-9)

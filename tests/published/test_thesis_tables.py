"""The thesis's simulated speeds, as recomputed by a separate NumPy program."""

import numpy as np
import pytest

import spread
from experiments.triatomine import DIAPAUSE, STEPS, models, thesis_speed

BY_STEPS = {
    "slow": [18.3529, 19.1584, 19.3775, 19.4776, 19.5441],
    "steep": [19.3922, 19.4356, 19.5099, 19.5522, 19.5862],
}
BY_DIAPAUSE = {
    "slow": [20.6245, 20.4176, 20.1762, 19.8889, 19.5441, 19.1226, 18.5824, 17.8697, 16.8276, 15.0192, 0],
    "steep": [20.6667, 20.4598, 20.2146, 19.9272, 19.5862, 19.1648, 18.6322, 17.9195, 16.8812, 15.0958, 0],
}


@pytest.mark.parametrize(("fecundity", "within"), [("slow", {"rtol": 0, "atol": 5e-5}), ("steep", {"rtol": 2e-3})])
def test_tables_3_1_and_3_2_and_annex_c(fecundity, within):
    front = spread.simulate(models()[fecundity], over={"diapause": DIAPAUSE}).front
    usual = front.sel(diapause=0.4)
    np.testing.assert_allclose([thesis_speed(usual, steps) for steps in STEPS], BY_STEPS[fecundity], **within)
    np.testing.assert_allclose(thesis_speed(front, 520), BY_DIAPAUSE[fecundity], **within)
    if fecundity == "slow":
        np.testing.assert_allclose(usual.sel(time=[100, 520]), [1311.77, 9472.47], rtol=0, atol=0.005)

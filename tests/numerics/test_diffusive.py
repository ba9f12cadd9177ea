"""The linear speed of coupled diffusing populations, against a minimum found by SciPy."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import spread


def test_a_mobile_population_that_grows_more_slowly_sets_the_speed():
    model = spread.Model(
        parameters={"r": 0.55},
        growth={"a": "a * (1 - a) + 0.01 * b", "b": "b * (r - b) + 0.01 * a"},
        diffusion={"a": 0.001, "b": 1},
    )
    found = spread.speed(model, over={"r": [0.1, 0.3, 0.55, 0.9, 2]})
    for r, speed, decay_rate in zip(found.r.values, found.speed.values, found.decay_rate.values, strict=True):

        def speed_at(s, r=r):
            return np.linalg.eigvalsh([[1 + 0.001 * s**2, 0.01], [0.01, r + s**2]])[-1] / s

        least = minimize_scalar(speed_at, bounds=(0.01, 10), options={"xatol": 1e-10})
        assert speed == pytest.approx(least.fun, rel=1e-9) and decay_rate == pytest.approx(least.x, rel=1e-6)

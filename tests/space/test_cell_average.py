"""Means over cells, against integrals."""

import jax.numpy as jnp
import numpy as np
import pytest

from spread._space.cell_average import cell_points

X = jnp.arange(4.0)


@pytest.mark.parametrize(
    ("habitat", "means"),
    [
        (lambda x: 1.0 * (x > 1.2), [0, 0.3, 1, 1]),
        (lambda x: 1.0 * (abs(x - 2.2) < 0.05), [0, 0, 0.1, 0]),
        (lambda x: 1.0 * (x % 0.25 < 0.0625), [0.25] * 4),
        (lambda x: jnp.sin(9 * x), np.sin(9 * np.arange(4)) * np.sin(4.5) / 4.5),
    ],
)
def test_two_points_give_the_mean_at_densities_that_were_not_tried(habitat, means):
    points = cell_points(lambda x: 0.3 * (habitat(x) - 0.3), X, 1.0)
    np.testing.assert_allclose(points.mean(lambda x: 2 * (habitat(x) - 2)), 2 * (np.array(means) - 2), atol=4e-3)

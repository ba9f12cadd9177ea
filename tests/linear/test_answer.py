"""The ranking of statuses, and the numbers that each withholds."""

import jax.numpy as jnp
import numpy as np
import pytest

from spread import Status
from spread._linear.answer import LinearAnswer, speed_variables

NAN = np.nan
# Highest rank first: the flag, its raised value, and the status, speed, decay rate and growth rate that follow.
RANKED = [
    ("valid", False, [Status.INVALID, NAN, NAN, NAN]),
    ("allee", True, [Status.ALLEE, NAN, NAN, 4]),
    ("growth_in_doubt", True, [Status.NOT_CONVERGED, NAN, NAN, 4]),
    ("grows", False, [Status.NO_GROWTH, 0, NAN, 4]),
    ("has_one_speed", False, [Status.NOT_FOUND, NAN, NAN, 4]),
    ("fat_tailed", True, [Status.ACCELERATING, 2, 3, 4]),
    ("speed_in_doubt", True, [Status.NOT_CONVERGED, NAN, NAN, 4]),
]


@pytest.mark.parametrize("xp", [np, jnp], ids=["numpy", "jax"])
def test_each_flag_outranks_all_that_follow(xp):
    sets = np.arange(len(RANKED) + 1)  # set k raises flag k and those after it, so the last set raises none
    flags = {name: xp.asarray((sets <= rank) == raised) for rank, (name, raised, _) in enumerate(RANKED)}
    numbers = {"speed": 2.0, "decay_rate": 3.0, "growth_rate": 4.0}
    found = speed_variables(LinearAnswer(numbers, **flags), xp)
    expected = [*(row for *_, row in RANKED), [Status.OK, 2, 3, 4]]
    np.testing.assert_array_equal(np.transpose([found[name] for name in ("status", *numbers)]), expected)

"""The catalogue of kernels agrees with each family's formulas."""

import jax
import jax.numpy as jnp
import pytest

from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.kernels.distance_laws import LAWS
from spread._numerics.kernels.families import FAMILIES


def test_every_family_has_its_formulas_and_every_fitted_one_its_law():
    assert set(FAMILIES) == set(CATALOGUE) - {"mixture"}
    assert set(LAWS) == {name for name, listing in CATALOGUE.items() if listing.is_fitted}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_tail_is_as_listed(name):
    with jax.enable_x64(True):
        parameters = [jnp.ones(1 if key == "distances" else ()) for key in CATALOGUE[name].keys]
        assert (FAMILIES[name].pole(*parameters) == 0) == (CATALOGUE[name].tail == "fat")
        assert (FAMILIES[name].tail(jnp.array(10.0), *parameters) == 0) == (CATALOGUE[name].tail == "none")

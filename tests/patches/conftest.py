import jax
import pytest


@pytest.fixture(scope="module")
def quick_compiling():
    """For runs so small that compiling is nearly all of their cost."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)

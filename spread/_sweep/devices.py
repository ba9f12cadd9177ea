"""Where a chunk runs, and under which JAX settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from spread._errors import ModelError, unknown

PRECISIONS = ("float64", "float32")


def devices_for(kind: str | None) -> list[Any]:
    try:
        return jax.devices(kind)
    except RuntimeError:
        raise ModelError(f"device: JAX has no {kind!r} device here") from None


@contextmanager
def computing(precision: str = "float64") -> Iterator[None]:
    """Our JAX settings, for this thread and this block alone."""
    if precision not in PRECISIONS:
        raise ModelError(f"precision: {unknown('precision', precision, PRECISIONS)}")
    with (
        jax.enable_x64(precision == "float64"),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield

"""The usual ways to an invasion speed, each on all cores and just accurate enough for a relative 1e-9."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize_scalar

from experiments.bench.hardware import core_count
from experiments.bench.timing import Timing, timed

_CLOSE_ENOUGH = 2e-5  # in s·scale; the minimum is flat, so the speed's error is about its square
_GOLDEN = (5**0.5 - 1) / 2


class Problems(NamedTuple):
    staying: np.ndarray  # (sets, to, from)
    moving: np.ndarray  # the rates that are followed by a Laplace kernel
    scale: float

    def split(self, pieces: int) -> list["Problems"]:
        parts = (np.array_split(matrices, pieces) for matrices in (self.staying, self.moving))
        return [Problems(staying, moving, self.scale) for staying, moving in zip(*parts, strict=True)]


def _scipy_speed(staying: np.ndarray, moving: np.ndarray) -> float:
    def speed(z: float) -> float:
        return np.log(np.linalg.eigvals(staying + moving / (1 - z * z)).real.max()) / z

    return minimize_scalar(speed, bounds=(0, 1), options={"xatol": _CLOSE_ENOUGH}).fun


def _scipy_speeds(problems: Problems) -> list[float]:
    return [problems.scale * _scipy_speed(*pair) for pair in zip(problems.staying, problems.moving, strict=True)]


def scipy_loop(problems: Problems) -> Timing:
    """`minimize_scalar` of `eigvals`, in a process a core. Starting the processes is not counted."""
    pieces, one_thread = problems.split(core_count()), {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with (
        patch.dict(os.environ, one_thread),
        ProcessPoolExecutor(len(pieces), multiprocessing.get_context("spawn")) as pool,
    ):
        return timed(lambda: np.concatenate(list(pool.map(_scipy_speeds, pieces))), repeats=2)


def vmap_of_eigvals(problems: Problems) -> Timing:
    """Golden-section search of `jnp.linalg.eigvals` under `vmap`, on a thread a core."""
    import jax
    import jax.numpy as jnp

    def least(staying: jax.Array, moving: jax.Array) -> jax.Array:
        def speed(z: jax.Array) -> jax.Array:
            return jnp.log(jnp.linalg.eigvals(staying + moving / (1 - z * z)).real.max()) / z

        def narrow(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            near, far, best, lowest = state  # the bracket's ends, nearer to and further from the best point
            trial = best + (1 - _GOLDEN) * (far - best)
            value = speed(trial)
            better = value < lowest
            return tuple(
                jnp.where(better, a, b)
                for a, b in zip((best, far, trial, value), (trial, near, best, lowest), strict=True)
            )

        steps = int(np.log(_CLOSE_ENOUGH) / np.log(_GOLDEN))
        return jax.lax.fori_loop(0, steps, narrow, (0.0, 1.0, 1 - _GOLDEN, speed(1 - _GOLDEN)))[3]

    # Larger batches on every core at once deadlock in jaxlib's LAPACK, which waits on its own pool of threads.
    batch = 128 if jax.default_backend() == "cpu" else len(problems.staying)
    all_least = jax.jit(lambda *both: jax.lax.map(lambda pair: least(*pair), both, batch_size=batch))
    pieces = problems.split(core_count())

    def speeds(piece: Problems) -> np.ndarray:
        with jax.enable_x64(True):
            return piece.scale * np.asarray(all_least(piece.staying, piece.moving))

    with ThreadPoolExecutor(len(pieces)) as pool:
        return timed(lambda: np.concatenate(list(pool.map(speeds, pieces))), repeats=2)

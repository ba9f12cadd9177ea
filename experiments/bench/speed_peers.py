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


def numba_loop(problems: Problems) -> Timing:
    """For any 3 by 3 matrices: Newton's method on the characteristic cubic, within a bracketed secant search."""
    import numba

    @numba.njit(fastmath=True, error_model="numpy", inline="always")
    def root_and_slope(staying, moving, mgf, root):
        """The dominant eigenvalue of staying + mgf·moving, from a guess `root`; and its derivative by mgf."""

        def row(i):
            return (
                staying[i, 0] + mgf * moving[i, 0],
                staying[i, 1] + mgf * moving[i, 1],
                staying[i, 2] + mgf * moving[i, 2],
            )

        (a, b, c), (d, e, f), (g, h, i) = row(0), row(1), row(2)
        trace, minors = a + e + i, a * e - b * d + a * i - c * g + e * i - f * h
        determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
        for _ in range(100):
            step = (((root - trace) * root + minors) * root - determinant) / ((3 * root - 2 * trace) * root + minors)
            root -= step
            if abs(step) < 1e-7 * root:  # the error that is left is about its square
                break
        a, e, i = root - a, root - e, root - i
        by_cofactors = (
            moving[0, 0] * (e * i - f * h) + moving[0, 1] * (d * i + f * g) + moving[0, 2] * (d * h + e * g)
        ) + (
            (moving[1, 0] * (b * i + c * h) + moving[1, 1] * (a * i - c * g) + moving[1, 2] * (a * h + b * g))
            + (moving[2, 0] * (b * f + c * e) + moving[2, 1] * (a * f + c * d) + moving[2, 2] * (a * e - b * d))
        )
        return root, by_cofactors / ((3 * root - 2 * trace) * root + minors)

    @numba.njit(fastmath=True, error_model="numpy", inline="always")
    def least_speed(staying, moving):
        """The minimum of κ(z)/z, with z = s·scale. It is the root of (z·κ' − κ)·(1 − z²), which has no pole."""
        bound = 0.0
        for j in range(3):
            column = staying[0, j] + staying[1, j] + staying[2, j] + moving[0, j] + moving[1, j] + moving[2, j]
            bound = max(bound, column)
        root, slope = root_and_slope(staying, moving, 1.0, bound)
        if root <= 1:
            return 0.0
        kappa, mgf, low, high = np.log(root), 1.0, 0.0, 1.0
        last_z, last_residual = 0.0, -kappa
        z = 1 / np.sqrt(slope / (root * kappa) + 1.5)
        for _ in range(100):
            last_mgf, mgf = mgf, 1 / (1 - z * z)
            root, slope = root_and_slope(staying, moving, mgf, root + slope * (mgf - last_mgf))
            kappa = np.log(root)
            residual = 2 * z * z * mgf * slope / root - kappa / mgf
            low, high = (z, high) if residual < 0 else (low, z)
            step = residual * (z - last_z) / (residual - last_residual)
            if abs(step) < _CLOSE_ENOUGH / 2:
                break
            last_z, last_residual = z, residual
            z = z - step if low < z - step < high else (low + high) / 2
        return kappa / z

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def speeds(staying, moving, scale):
        found = np.empty(len(staying))
        for k in numba.prange(len(staying)):
            found[k] = scale * least_speed(staying[k], moving[k])
        return found

    return timed(lambda: speeds(*problems))

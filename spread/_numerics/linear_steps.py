"""Linear steps on a grid, and their leading eigenvalue by Arnoldi's method, on the host.

An eigenvalue does not depend on the far tails of its vector, so a plain FFT serves here.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

KRYLOV_VECTORS = 32
_RESIDUAL, _ACCURACY, _MOST_RESTARTS, _MOST_DENSE = 1e-9, 1e-5, 1500, 48


class Convolution:
    """`weights` are those of moves from −reach to reach along each axis. `beyond` is the share that goes further."""

    def __init__(self, weights: np.ndarray, beyond: float, shape: tuple[int, ...], boundary: str) -> None:
        self.shape, self.mirrored, self.axes = shape, boundary == "reflecting", range(-len(shape), 0)
        offsets = [np.arange(size) - size // 2 for size in weights.shape]
        self.periods = [count * (1 + self.mirrored) for count in shape]
        if boundary == "absorbing":
            matters = np.nonzero(weights > 1e-18 * weights.max())
            reaches = [
                min(int(np.abs(o[m]).max(initial=0)), n - 1) for o, m, n in zip(offsets, matters, shape, strict=True)
            ]
            held = [np.abs(along) <= reach for along, reach in zip(offsets, reaches, strict=True)]
            weights, offsets = weights[np.ix_(*held)], [along[own] for along, own in zip(offsets, held, strict=True)]
            self.periods = [fft.next_fast_len(n + reach, real=True) for n, reach in zip(shape, reaches, strict=True)]
            beyond = 0
        wrapped = np.full(self.periods, beyond / math.prod(self.periods))
        np.add.at(wrapped, np.ix_(*(o % period for o, period in zip(offsets, self.periods, strict=True))), weights)
        self.spectrum = fft.rfftn(wrapped)

    def __call__(self, density: np.ndarray, backwards: bool = False) -> np.ndarray:
        """Move (stage, *shape), or apply the transpose of that."""
        for axis in self.axes if self.mirrored and backwards else ():
            density = np.concatenate([density, np.flip(density, axis)], axis)
        spectrum = self.spectrum.conj() if backwards else self.spectrum
        moved = fft.irfftn(fft.rfftn(density, self.periods, self.axes) * spectrum, self.periods, self.axes)
        for axis in self.axes if self.mirrored and not backwards else ():
            direct, mirrored = np.split(moved, 2, axis)
            moved = direct + np.flip(mirrored, axis)
        return moved[:, *map(slice, self.shape)]


class Flow(NamedTuple):
    """Rates that are followed by one move."""

    uniform: np.ndarray  # (to, from)
    local: dict[tuple[int, int], np.ndarray]  # by (to, from), the rates that vary over the grid
    move: Convolution | None


class LinearStep(NamedTuple):
    flows: Sequence[Flow]
    room: np.ndarray  # (stage, *shape): the share of arrivals that stay alive

    def forwards(self, density: np.ndarray) -> np.ndarray:
        arrived = np.zeros_like(density)
        for flow in self.flows:
            leaving = np.tensordot(flow.uniform, density, 1)
            for (target, source), rate in flow.local.items():
                leaving[target] += rate * density[source]
            taken = _targets(flow)
            arrived[taken] += flow.move(leaving[taken]) if flow.move else leaving[taken]
        return arrived * self.room

    def backwards(self, worth: np.ndarray) -> np.ndarray:
        worth, before = worth * self.room, np.zeros_like(worth)
        for flow in self.flows:
            moved, taken = worth.copy(), _targets(flow)
            if flow.move:
                moved[taken] = flow.move(worth[taken], backwards=True)
            before += np.tensordot(flow.uniform.T, moved, 1)
            for (target, source), rate in flow.local.items():
                before[source] += rate * moved[target]
        return before


def _targets(flow: Flow) -> list[int]:
    return sorted({*np.flatnonzero(flow.uniform.any(axis=1)), *(target for target, _ in flow.local)})


def log_growth(steps: Sequence[LinearStep], start: np.ndarray) -> float:
    """The logarithm of the growth per step of these steps taken in turn for ever, or NaN if it is in doubt.

    `start` is a positive guess at the profile. The root is found from the right and from the left. It is trusted
    if the two agree, and if their vectors overlap enough for a small residual to mean a small error.
    """
    # Each step is scaled by the growth that it gives the guess, so that a long cycle does not overflow.
    guess, scales = start / np.linalg.norm(start), []
    for step in [*steps] * max(2, math.ceil(2 * len(start) / len(steps))):
        guess = step.forwards(guess)
        scales.append(np.linalg.norm(guess))
        if scales[-1] == 0:
            return -math.inf
        guess /= scales[-1]
    scales = scales[-len(steps) :]

    def operator(backwards: bool) -> Callable[[np.ndarray], np.ndarray]:
        def apply(flat: np.ndarray) -> np.ndarray:
            vector = flat.reshape(start.shape)
            for step, scale in [*zip(steps, scales, strict=True)][:: -1 if backwards else 1]:
                vector = (step.backwards if backwards else step.forwards)(vector) / scale
            return vector.ravel()

        return apply

    try:
        (root, right), (same_root, left) = (_rightmost(operator(way), start.ravel()) for way in (False, True))
    except (ArpackError, np.linalg.LinAlgError):
        return math.nan
    agree = root.real > 0 and abs(root - same_root.real) < _ACCURACY * root.real
    if not (agree and np.abs(left) @ np.abs(right) > _RESIDUAL / _ACCURACY):
        return math.nan
    return (math.log(root.real) + sum(map(math.log, scales))) / len(steps)


def _rightmost(apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> tuple[complex, np.ndarray]:
    """Of a non-negative operator, the eigenvalue with the largest real part is the Perron root."""
    if start.size <= _MOST_DENSE:
        values, vectors = np.linalg.eig(np.column_stack([apply(unit) for unit in np.eye(start.size)]))
    else:
        operator = LinearOperator((start.size,) * 2, apply, dtype=float)
        values, vectors = eigs(
            operator, 1, which="LR", v0=start, ncv=KRYLOV_VECTORS, tol=_RESIDUAL, maxiter=_MOST_RESTARTS
        )
    best = np.argmax(values.real)
    return values[best], vectors[:, best]

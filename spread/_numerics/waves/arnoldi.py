"""The growth rate of a linear step on a grid: log ρ(L), where L·n = Σ_g k_g ∗ (B_g(x)·n).

B_g holds the rates of those that then move by the kernel k_g. ρ is found on the host, by Arnoldi's method (ARPACK).
That method is accurate only relative to a vector's largest entry, so a plain FFT is enough for the convolutions.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import circulant
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

KRYLOV_VECTORS = 32
_RESIDUAL, _ACCURACY, _MOST_RESTARTS, _MOST_DENSE = 1e-9, 1e-5, 1500, 48
_MOST_NEWTON_STEPS = 40


class Convolution:
    """Dispersal by one FFT over the grid.

    `weights` are those of moves from −reach to reach along each axis. `beyond` is the probability of a longer move.
    """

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
        self.wrapped, self.spectrum = wrapped, fft.rfftn(wrapped)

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

    def matrix(self) -> np.ndarray:
        """(to, from), on a periodic line."""
        return circulant(self.wrapped)


class CutConvolution:
    """Dispersal on a line whose cells are cut into pieces. Piece i is the fraction `shares[i]` of cell `cells[i]`."""

    def __init__(self, move: Convolution, cells: np.ndarray, shares: np.ndarray) -> None:
        self.move, self.cells, self.shares = move, cells, shares
        self.firsts = np.flatnonzero(np.diff(cells, prepend=-1))

    def __call__(self, density: np.ndarray, backwards: bool = False) -> np.ndarray:
        before, after = (1, self.shares) if backwards else (self.shares, 1)
        return self.move(np.add.reduceat(before * density, self.firsts, axis=1), backwards)[:, self.cells] * after

    def matrix(self) -> np.ndarray:
        return self.move.matrix()[np.ix_(self.cells, self.cells)] * self.shares


class Flow(NamedTuple):
    """Rates that are followed by one move."""

    uniform: np.ndarray  # (to, from)
    local: dict[tuple[int, int], np.ndarray]  # by (to, from), the rates that vary over the grid
    move: Convolution | CutConvolution | None


class LinearStep(NamedTuple):
    flows: Sequence[Flow]
    room: np.ndarray  # (stage, *shape): the fraction of arrivals that survive

    def forwards(self, density: np.ndarray) -> np.ndarray:
        arrived = np.zeros_like(density)
        for flow in self.flows:
            leaving = np.tensordot(flow.uniform, density, 1)
            for (target, source), rate in flow.local.items():
                leaving[target] += rate * density[source]
            taken = _targets(flow)
            arrived[taken] += flow.move(leaving[taken]) if flow.move else leaving[taken]
        return arrived * self.room

    def backwards(self, reproductive_value: np.ndarray) -> np.ndarray:
        """The transpose of `forwards`."""
        reproductive_value, before = reproductive_value * self.room, np.zeros_like(reproductive_value)
        for flow in self.flows:
            moved, taken = reproductive_value.copy(), _targets(flow)
            if flow.move:
                moved[taken] = flow.move(reproductive_value[taken], backwards=True)
            before += np.tensordot(flow.uniform.T, moved, 1)
            for (target, source), rate in flow.local.items():
                before[source] += rate * moved[target]
        return before

    def matrix(self) -> np.ndarray:
        """`forwards` on a periodic line, with even the smallest entry right to its own precision."""
        stages, count = self.room.shape
        whole = np.zeros((stages, count, stages, count))
        for flow in self.flows:
            move = flow.move.matrix() if flow.move else np.eye(count)
            for target, source in {*map(tuple, np.argwhere(flow.uniform).tolist()), *flow.local}:
                whole[target, :, source] += move * (flow.uniform[target, source] + flow.local.get((target, source), 0))
        return whole.reshape(self.room.size, -1) * self.room.reshape(-1, 1)


def _targets(flow: Flow) -> list[int]:
    return sorted({*np.flatnonzero(flow.uniform.any(axis=1)), *(target for target, _ in flow.local)})


def log_growth(steps: Sequence[LinearStep], start: np.ndarray) -> float:
    """The logarithm of the growth per step of these steps taken in turn for ever, or NaN if it is in doubt.

    `start` is a positive guess at the profile. The eigenvalue is found for the operator and for its transpose. It is
    accepted if the two agree, and if its condition number is low enough for a small residual to mean a small error.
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


def steep_log_growth(matrices: Sequence[np.ndarray], log_profile: np.ndarray) -> tuple[float, np.ndarray]:
    """`log_growth` of dense steps whose profile spans more powers of ten than Arnoldi's method can resolve.

    Newton's method solves for the profile's logarithm, starting from `log_profile`, and that solution is returned too.
    The least and the greatest growth of any cell bound the Perron root (Collatz-Wielandt), which certifies it.
    """
    log_matrices = [np.log(matrix) for matrix in matrices]
    for _ in range(_MOST_NEWTON_STEPS):
        logs, jacobian = log_profile, None
        for log_matrix in log_matrices:
            terms = log_matrix + logs
            largest = terms.max(axis=1)
            # The floor keeps out subnormal numbers, which are very slow.
            shares = np.exp(np.maximum(terms - np.nan_to_num(largest, neginf=0)[:, None], -80))
            sums = shares.sum(axis=1)
            logs, shares = largest + np.log(sums), shares / sums[:, None]
            jacobian = shares if jacobian is None else shares @ jacobian
        is_occupied = logs > -np.inf
        if np.isnan(logs).any() or jacobian is None or not is_occupied.any():
            break
        if (is_occupied != (log_profile > -np.inf)).any():  # places that nobody reaches drop out
            log_profile = logs
            continue
        growth = logs[is_occupied] - log_profile[is_occupied]
        if np.ptp(growth) < _RESIDUAL:
            return float(growth.mean()) / len(matrices), log_profile
        # The profile's scale is arbitrary, so its peak is held fixed and that column solves for the growth rate.
        system = np.eye(len(growth)) - jacobian[np.ix_(is_occupied, is_occupied)]
        peak = np.argmax(log_profile[is_occupied])
        system[:, peak] = 1
        try:
            change = np.linalg.solve(system, growth)
        except np.linalg.LinAlgError:
            break
        change[peak], log_profile = 0, log_profile.copy()
        log_profile[is_occupied] += change
    return math.nan, np.zeros_like(log_profile)


def _rightmost(apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> tuple[complex, np.ndarray]:
    """The eigenvalue with the largest real part, and its vector: for a non-negative operator, the Perron root."""
    if start.size <= _MOST_DENSE:
        values, vectors = np.linalg.eig(np.column_stack([apply(unit) for unit in np.eye(start.size)]))
    else:
        operator = LinearOperator((start.size,) * 2, apply, dtype=float)
        values, vectors = eigs(
            operator, 1, which="LR", v0=start, ncv=KRYLOV_VECTORS, tol=_RESIDUAL, maxiter=_MOST_RESTARTS
        )
    best = np.argmax(values.real)
    return values[best], vectors[:, best]

"""Floquet multipliers from the Jacobians along an orbit, on the host.

They are the eigenvalues of the monodromy matrix Φ(T), where dΦ/dt = J(t)·Φ, Φ(0) = I, and T is the period.
Φ(T) is a product of matrix exponentials (the commutator-free Magnus method of order 4) and of the jumps'
Jacobians. Each row's scale is stored as a logarithm, so that no mode overflows or underflows.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components

_NODES = 0.5 + np.array([-1, 1]) * 3**0.5 / 6  # Gauss-Legendre nodes on (0, 1)
_MAGNUS_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * 3**0.5 / 6  # (exponential, node)
_TOLERANCE, _LOOSEST = 1e-9, 1e-5  # on a multiplier's logarithm: the target, and the most that is accepted
_AGREEMENT, _NEGLIGIBLE = 1e-6, 1e-12
_MOST_PIECES, _MOST_ENTRIES, _ENTRIES_PER_BATCH = 1 << 16, 1 << 26, 1 << 20
_TAYLOR_DEGREE, _TAYLOR_NORM = 10, 0.2


class Orbit(NamedTuple):
    """One period, as the steps of an integrator."""

    lengths: np.ndarray  # (steps,)
    jacobians: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (points, n, n), within these steps at these fractions
    jumps: dict[int, np.ndarray]  # by step, the Jacobian (n, n) of the jumps at its end


class _Scaled(NamedTuple):
    """Matrices whose rows are those of `entries` times exp(`logs`)."""

    entries: np.ndarray  # (count, n, n)
    logs: np.ndarray  # (count, n)

    @classmethod
    def of(cls, matrices: np.ndarray) -> "_Scaled":
        return cls(matrices, np.zeros(matrices.shape[:-1]))

    def take(self, rows: slice | np.ndarray) -> "_Scaled":
        return _Scaled(self.entries[rows], self.logs[rows])

    def after(self, earlier: "_Scaled") -> "_Scaled":
        logs = np.log(np.abs(self.entries)) + earlier.logs[:, None]
        largest = logs.max(axis=2)
        weights = np.sign(self.entries) * np.exp(logs - np.where(largest > -np.inf, largest, 0)[..., None])
        entries = weights @ earlier.entries
        sizes = np.abs(entries).max(axis=2)
        return _Scaled(entries / np.where(sizes > 0, sizes, 1)[..., None], self.logs + largest + np.log(sizes))


def _product(factors: list[_Scaled]) -> _Scaled:
    """The product of all the matrices, which are given in the order in which they act."""
    left = _Scaled(*map(np.concatenate, zip(*factors, strict=True)))
    while (count := len(left.logs)) > 1:
        pairs = left.take(slice(1, None, 2)).after(left.take(slice(0, count - 1, 2)))
        left = _Scaled(*map(np.concatenate, zip(pairs, left.take(slice(count // 2 * 2, None)), strict=True)))
    return left


def _exponentials(matrices: np.ndarray) -> _Scaled:
    """By scaling and squaring. SciPy's would underflow, and its rounding would fill in entries that are zero."""
    identity = np.eye(matrices.shape[1])
    shift = np.trace(matrices, axis1=1, axis2=2) / len(identity)
    matrices = matrices - shift[:, None, None] * identity
    squarings = np.ceil(np.log2(np.maximum(np.abs(matrices).sum(axis=2).max(axis=1) / _TAYLOR_NORM, 1)))
    small, series = matrices / 2 ** squarings[:, None, None], np.zeros_like(matrices) + identity
    for order in range(_TAYLOR_DEGREE * bool(matrices.any()), 0, -1):
        series = identity + small @ series / order
    powers = _Scaled.of(series)
    for done in range(int(squarings.max())):
        rows = np.flatnonzero(squarings > done)
        powers.entries[rows], powers.logs[rows] = powers.take(rows).after(powers.take(rows))
    return _Scaled(powers.entries, powers.logs + shift[:, None])


def _exponents(orbit: Orbit, pieces: np.ndarray, parts: int) -> np.ndarray:
    """The two Magnus exponents of each piece, (2·pieces, n, n), when every step is cut into `parts` pieces."""
    steps, place = np.divmod(pieces, parts)
    at_nodes = orbit.jacobians(np.repeat(steps, 2), ((place[:, None] + _NODES) / parts).ravel())
    shape = at_nodes.shape
    mixed = _MAGNUS_WEIGHTS @ at_nodes.reshape(len(pieces), 2, -1) * (orbit.lengths[steps] / parts)[:, None, None]
    return mixed.reshape(shape)


def _batches(start: int, stop: int, size: int) -> list[np.ndarray]:
    at_once = max(_ENTRIES_PER_BATCH // size**2, 1)
    return [np.arange(first, min(first + at_once, stop)) for first in range(start, stop, at_once)]


def _log_multipliers(orbit: Orbit, block: np.ndarray, units: np.ndarray, size: int, parts: int) -> np.ndarray:
    """The complex logarithms of one diagonal block's multipliers."""

    def balanced_block(matrices: np.ndarray) -> np.ndarray:
        return matrices[:, block[:, None], block] * (units / units[:, None])

    factors, start = [], 0
    for step in sorted({*orbit.jumps, len(orbit.lengths) - 1}):
        for pieces in _batches(start * parts, (step + 1) * parts, size):
            factors.append(_product([_exponentials(balanced_block(_exponents(orbit, pieces, parts)))]))
        if step in orbit.jumps:
            factors.append(_Scaled.of(balanced_block(orbit.jumps[step][None])))
        start = step + 1
    (entries,), (logs,) = _product(factors)
    # Rows of very different sizes can multiply to a moderate root, so the matrix is balanced while in logarithms.
    logs = np.log(np.abs(entries)) + logs[:, None]
    off_diagonal = ~np.eye(len(block), dtype=bool)
    for _ in range(60 * (np.ptp(logs[np.isfinite(logs)]) > 500 if np.isfinite(logs).any() else 0)):
        rows, columns = (np.where(off_diagonal, logs, -np.inf).max(axis=axis) for axis in (1, 0))
        change = np.nan_to_num((rows - columns) / 4, posinf=100, neginf=-100)
        logs = logs - change[:, None] + change
    largest = np.nan_to_num(logs.max(), neginf=0)
    return np.log(np.linalg.eigvals(np.sign(entries) * np.exp(logs - largest)).astype(complex)) + largest


def _converged_log_multipliers(
    logs_with: Callable[[int], np.ndarray], most_parts: int, estimate: np.ndarray
) -> np.ndarray:
    """Halve the pieces until a block's largest multiplier stops changing, or confirms one of `estimate`."""
    parts, logs, change = 1, logs_with(1), np.inf
    while change > _TOLERANCE and parts < most_parts:
        parts, before = 2 * parts, logs.real.max()
        logs = logs_with(parts)
        largest = logs.real.max()
        change = 0 if max(largest, before) < np.log(_NEGLIGIBLE) else abs(largest - before)
        # Stiff blocks converge slowly, so agreement with the independent estimate is accepted too.
        differences = np.abs(np.log(np.abs(estimate)) - largest)
        if change > _TOLERANCE and (differences < _AGREEMENT).any():
            return logs + np.log(np.abs(estimate[np.nanargmin(differences)])) - largest
    return logs if change < _LOOSEST else logs + np.nan


def multipliers(orbit: Orbit, size: int, estimate: np.ndarray) -> np.ndarray:
    """All `size` multipliers, in no order: infinite on overflow, and all NaN if any does not converge.

    `estimate` holds multipliers that were found in another way, and may be wrong.
    """
    count, unknown = len(orbit.lengths), np.full(size, complex(np.nan))
    links = sum((np.abs(jump) for jump in orbit.jumps.values()), np.zeros((size, size)))
    for pieces in _batches(0, count, size):
        links += np.abs(_exponents(orbit, pieces, 1)).sum(axis=0)
    if not np.isfinite(links).all():
        return unknown
    most_parts = max(min(_MOST_PIECES, _MOST_ENTRIES // size**2) // count, 2)
    blocks, labels = connected_components(links > 0, connection="strong")
    found = []
    for block in (np.flatnonzero(labels == label) for label in range(blocks)):
        units = matrix_balance(links[np.ix_(block, block)], permute=False, separate=True)[1][0]
        try:
            found.append(
                _converged_log_multipliers(partial(_log_multipliers, orbit, block, units, size), most_parts, estimate)
            )
        except (np.linalg.LinAlgError, ValueError, OverflowError):  # a Jacobian is not finite somewhere
            return unknown
    logs = np.concatenate(found)
    if np.isnan(logs.real).any():
        return unknown
    moduli, is_real = np.exp(logs.real), np.isin(np.abs(logs.imag), (0, np.pi))
    values = (moduli * np.cos(logs.imag)).astype(complex)
    values.imag = np.where(is_real, 0, moduli * np.sin(logs.imag))
    return values

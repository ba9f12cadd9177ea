"""Eigenvalues λ of linearised flows, maps and delay equations, on the host.

A flow is stable if every Re λ < 0, and a map if every |λ| < 1. With delays τ_k, the eigenvalues solve the
characteristic equation det(λ·I − A − Σ B_k·exp(−λ·τ_k)) = 0.
"""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from spread._numerics.continuation.newton import Linear

MOST_DELAY_ROWS = 1000
LEAST_NODES = 16
_EXTRA_MODES = 30  # a delay equation has infinitely many roots; this many are kept, plus one per unknown
_NEUTRAL = 1e-9


def margins(spectrum: np.ndarray, is_map: bool) -> np.ndarray:
    """Each eigenvalue's signed distance from the stability boundary: negative if its mode decays."""
    return np.abs(spectrum) - 1 if is_map else spectrum.real


def signs(spectrum: np.ndarray, is_map: bool) -> np.ndarray:
    """1 for a mode that grows, -1 for one that dies away, and 0 where rounding cannot tell."""
    margin = margins(spectrum, is_map)
    sizes = np.where(np.isfinite(spectrum), np.abs(spectrum), 0)
    tolerance = _NEUTRAL / 100 if is_map else _NEUTRAL * sizes + 1e-14 * sizes.max(axis=-1, keepdims=True)
    return (margin > tolerance).astype(int) - (margin < -tolerance)


def is_stable(spectrum: np.ndarray, is_map: bool) -> np.ndarray:
    return signs(spectrum, is_map)[..., 0] < 0


def in_order(spectrum: np.ndarray, is_map: bool) -> np.ndarray:
    """The least stable first; of a complex pair, the upper one."""
    return np.take_along_axis(spectrum, np.lexsort((-spectrum.imag, -margins(spectrum, is_map))), axis=-1)


def eigenvalues(linear: Linear, is_map: bool) -> np.ndarray:
    """(points, modes), in order. They are NaN where the Jacobian is not finite, or a delay needs too many nodes."""
    matrices, size = linear.jacobian[..., :-1], linear.residual.shape[1]
    has_delays = bool(linear.delays.shape[1])
    spectrum = np.full((len(matrices), size + _EXTRA_MODES * has_delays), np.nan, complex)
    usable = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(linear.delays).all(axis=1)
    if has_delays:
        for row in np.flatnonzero(usable):
            present = matrices[row] - linear.delayed[row].sum(axis=0)
            roots = in_order(_delay_roots(present, linear.delayed[row], linear.delays[row]), False)
            spectrum[row] = np.append(roots, np.full(spectrum.shape[1], -np.inf))[: spectrum.shape[1]]
    else:
        spectrum[usable] = in_order(np.linalg.eigvals(matrices[usable]) + complex(is_map), is_map)
    return spectrum


def _delay_roots(present: np.ndarray, delayed: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The rightmost roots of det(λ − present − Σ delayed·exp(−λ·delay)).

    Collocation of the history at Chebyshev points turns this into a matrix eigenproblem (Breda, Maset and Vermiglio).
    Every root with Re λ ≥ 0 has |λ| ≤ `radius`, and there are enough points to resolve the roots in that disc.
    """
    size, lagged = len(present), np.flatnonzero(delayed[delays > 0].any(axis=(0, 1)))
    radius = np.abs(np.linalg.eigvals(np.abs(present) + np.abs(delayed).sum(axis=0))).max()
    if not lagged.size or radius * delays.max() < 1e-11:
        return np.linalg.eigvals(present + delayed.sum(axis=0)).astype(complex)
    span = max(delays.max(), 1 / radius)
    degree = LEAST_NODES + int(0.75 * radius * span)
    if size + degree * len(lagged) > MOST_DELAY_ROWS:
        return np.array([np.nan], complex)

    nodes = span * (np.cos(np.pi * np.arange(degree + 1) / degree) - 1) / 2
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
    basis = BarycentricInterpolator(nodes, np.eye(degree + 1), wi=weights)
    slopes, interpolation, identity = basis.derivative(nodes)[1:], basis(-delays), np.eye(size)[lagged]
    now = present + np.tensordot(interpolation[:, 0], delayed, 1)
    from_past = np.einsum("dk,dij->ikj", interpolation[:, 1:], delayed[..., lagged]).reshape(size, -1)
    ageing = [np.kron(slopes[:, :1], identity), np.kron(slopes[:, 1:], np.eye(len(lagged)))]
    roots = np.linalg.eigvals(np.block([[now, from_past], ageing])).astype(complex)
    return roots[np.abs(roots) * span <= radius * span + LEAST_NODES / 2]

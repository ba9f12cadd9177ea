"""Newton's method, z ← z − F'(z)⁻¹·F(z), for many small systems at once, whose unknowns cannot be negative.

This runs on the host, and a system's compiled program gives the residuals and Jacobians. A point z is n unknowns and
then one parameter. Points lie along the first axis, and `set_index` gives the parameter set of each.
"""

from typing import NamedTuple, Protocol

import numpy as np

_OVERFLOWS = 1e150
ZERO_BELOW = 1e-120  # an unknown below this is zero
_TOLERANCE = 1e-10  # the last step, relative to each unknown; the error after it is about its square
_ROUNDING = 4e-15


class Linear(NamedTuple):
    """A system linearised at some points."""

    residual: np.ndarray  # (points, n): the rate of change, or for a map the change in one iteration
    jacobian: np.ndarray  # (points, n, n + 1), with delayed states set equal to the present one
    delayed: np.ndarray  # (points, delays, n, n): the parts of it that act through each delay
    delays: np.ndarray  # (points, delays)
    is_resolved: np.ndarray  # (points,): whether the Jacobian is good enough for eigenvalues, and not only for a step

    def take(self, rows: np.ndarray) -> "Linear":
        return Linear(*(array[rows] for array in self))


class System(Protocol):
    is_map: bool
    groups: int  # the unknowns form this many consecutive groups of equal length, each with its own scale

    def linearise(self, set_index: np.ndarray, z: np.ndarray) -> Linear: ...

    def spectrum(self, set_index: np.ndarray, z: np.ndarray, linear: Linear) -> np.ndarray:
        """(points, modes): eigenvalues, or a map's multipliers, the least stable first."""

    def approximation(self) -> "System | None":
        """A much cheaper system whose roots are near these, if there is one."""


class Roots(NamedTuple):
    z: np.ndarray
    converged: np.ndarray
    linear: Linear


class Plane(NamedTuple):
    """The arclength constraint normal·(z − guess) = 0, under which the parameter may vary between `limits`."""

    normal: np.ndarray
    limits: tuple[float, float]
    unit: np.ndarray  # (points,): what counts as a large change in the parameter


def group_sizes(y: np.ndarray, groups: int) -> np.ndarray:
    """For each unknown, the largest magnitude in its group."""
    length = y.shape[-1] // groups
    return np.repeat(np.abs(y).reshape(*y.shape[:-1], groups, length).max(axis=-1), length, axis=-1)


def units_of(y: np.ndarray, groups: int) -> np.ndarray:
    """`group_sizes`, where an empty group borrows the size of the largest."""
    sizes = group_sizes(y, groups)
    largest = sizes.max(axis=-1, keepdims=True)
    return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))


def solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve each system. The result is NaN if it is not finite, and the least-squares solution if it is singular."""
    rows = np.abs(matrices).max(axis=2)
    rows[rows == 0] = 1
    matrices, right = matrices / rows[..., None], (right / rows)[..., None]
    broken = ~(np.isfinite(rows).all(axis=1) & np.isfinite(right).all(axis=(1, 2)))
    matrices[broken], right[broken] = np.eye(matrices.shape[1]), np.nan
    try:
        return np.linalg.solve(matrices, right)[..., 0]
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices)[0] == 0
        right[singular] = np.linalg.pinv(matrices[singular]) @ right[singular]
        matrices[singular] = np.eye(matrices.shape[1])
        return np.linalg.solve(matrices, right)[..., 0]


def _stay_empty(z: np.ndarray, matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The unknowns that are zero, and that no non-zero unknown feeds, directly or indirectly."""
    empty = (z == 0) & (right == 0)
    empty[:, -1] = False
    rows = np.flatnonzero(empty.any(axis=1))
    while rows.size:
        fed = empty[rows] & ((matrices[rows] != 0) & ~empty[rows, None, :]).any(axis=2)
        empty[rows] &= ~fed
        rows = rows[fed.any(axis=1)]
    return empty


def bordered_solve(
    z: np.ndarray, jacobian: np.ndarray, normal: np.ndarray, right: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Solve [jacobian; normal]·x = right.

    An absent population stays exactly absent, so the system is regular even where that population could invade.
    """
    matrices = np.concatenate([jacobian, normal[:, None]], axis=1)
    empty = _stay_empty(z, matrices, right)
    if empty.any():
        matrices = np.where(empty[:, :, None] | empty[:, None, :], np.eye(z.shape[1]), matrices)
    return np.where(empty, 0, solve(matrices * units[:, None], right) * units)


def term_sizes(system: System, z: np.ndarray, linear: Linear) -> np.ndarray:
    """(points, n): about how large the terms are that cancel in each residual."""
    return (np.abs(linear.jacobian) @ np.abs(z)[..., None])[..., 0] + system.is_map * z[:, :-1]


def relative_residuals(system: System, z: np.ndarray, linear: Linear) -> np.ndarray:
    """(points,): the largest of the residuals over the sizes of their terms."""
    relative = (np.abs(linear.residual) / (term_sizes(system, z, linear) + 1e15 * ZERO_BELOW)).max(axis=1)
    # Beside terms that overflow, any residual looks small.
    return np.where(np.abs(z).max(axis=1) > _OVERFLOWS, np.inf, relative)


def newton(
    system: System,
    set_index: np.ndarray,
    guesses: np.ndarray,
    iterations: int,
    plane: Plane | None = None,
    per_capita: np.ndarray | None = None,
) -> Roots:
    """The root that each guess leads to, with the parameter fixed unless there is a `plane`.

    Where `per_capita` is set, each equation is first divided by its unknown, which deflates the roots at zero.
    """
    z, converged, rows = guesses.copy(), np.zeros(len(guesses), bool), np.arange(len(guesses))
    normal = plane.normal if plane else np.broadcast_to(np.eye(z.shape[1])[-1], z.shape)
    linear = latest = system.linearise(set_index, z)
    for iteration in range(iterations):
        if iteration:
            linear = system.linearise(set_index[rows], z[rows])
            for whole, part in zip(latest, linear, strict=True):
                whole[rows] = part
        at, y, jacobian = z[rows], z[rows, :-1], linear.jacobian
        least = np.zeros_like(y)
        if per_capita is not None:
            least = per_capita[rows, None] * y / 100
            deflation = np.where(least > 0, linear.residual / y, 0)
            jacobian = jacobian - deflation[..., None] * np.eye(*jacobian.shape[1:])
        units = np.column_stack([units_of(y, system.groups), plane.unit[rows] if plane else np.ones(len(rows))])
        off_plane = (normal[rows] * (at - guesses[rows])).sum(axis=1)
        step = bordered_solve(at, jacobian, normal[rows], -np.column_stack([linear.residual, off_plane]), units)

        moved = np.maximum(y + step[:, :-1], least)
        # An unknown that falls by nine digits in one step is converging to zero, which it would never reach exactly.
        moved[(moved < 1e-9 * y) | (moved < ZERO_BELOW)] = 0
        parameter = np.where(normal[rows, :-1].any(axis=1), at[:, -1] + step[:, -1], at[:, -1])
        is_short = (np.abs(step) <= _TOLERANCE * np.column_stack([y, units[:, -1]]) + ZERO_BELOW).all(axis=1)
        relative_residual = relative_residuals(system, at, linear)
        is_exact = relative_residual <= _ROUNDING
        # Near a singular point the step is mostly round-off, so a point with a negligible residual is not moved.
        onward = np.column_stack([moved, np.clip(parameter, *plane.limits) if plane else parameter])
        z[rows] = np.where((is_exact & ~is_short)[:, None], at, onward)
        # In a singular system the least-squares step can be short although the residual is not small.
        converged[rows] = is_exact | (is_short & (relative_residual < 100 * _TOLERANCE))
        rows = rows[~converged[rows] & np.isfinite(step).all(axis=1) & (z[rows] != at).any(axis=1)]
        if not rows.size:
            break
    z[:, :-1][z[:, :-1] < 1e10 * ZERO_BELOW] = 0
    return Roots(z, converged, latest)

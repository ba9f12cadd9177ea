"""The Floquet multipliers of one periodic orbit, for when the period map's own Jacobian is not accurate enough.

They are the eigenvalues of X(T), where dX/dt = J(y(t))·X and X(0) = I, and each pulse multiplies X by its Jacobian.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spread._numerics.ode import floquet
from spread._numerics.ode.integrator import DEEPEST_TROUGH, Path


def _returns_from_too_low(path: Path) -> bool:
    """Whether a population grows back from a density too low for the integrator to keep its relative accuracy."""
    starts = path.coefficients[:, 0]
    is_low = (starts[:-1] > 0) & (starts[:-1] < DEEPEST_TROUGH * starts[0].max())
    return bool((is_low & (starts[1:] > 10 * starts[:-1]) & (starts[1:] < 1e6 * starts[:-1]) & (starts[0] > 0)).any())


def multipliers_along(
    path: Path, derivatives_at: Callable[[np.ndarray], dict[str, Any]], estimate: np.ndarray
) -> np.ndarray:
    """The multipliers, (n,), or NaN. `path` is one period of one set, with flat states.

    `derivatives_at` is `programs.orbit_derivatives` for that set, and `estimate` is the period map's spectrum.
    """
    size = path.coefficients.shape[2]
    if not len(path.lengths) or _returns_from_too_low(path):
        return np.full(size, complex(np.nan))
    known: dict[bytes, np.ndarray] = {}  # every diagonal block asks for the same points

    def states(steps: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        powers = fractions[:, None, None] ** np.arange(path.coefficients.shape[1])
        return np.maximum((powers @ path.coefficients[steps])[:, 0], 0)

    def jacobians(steps: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        key = steps.tobytes() + fractions.tobytes()
        if key not in known:
            if sum(matrices.nbytes for matrices in known.values()) > 1e8:
                known.clear()
            known[key] = derivatives_at(states(steps, fractions))["of_field"]
        return known[key]

    ends = np.flatnonzero(path.jumped.any(axis=1))
    y, jumps = states(ends, np.ones(len(ends))), np.tile(np.eye(size), (len(ends), 1, 1))
    for kind, happens in enumerate(path.jumped[ends].T):
        found = derivatives_at(y[happens])
        y[happens], jumps[happens] = found["jumped"][:, kind], found["of_jumps"][:, kind] @ jumps[happens]
    by_step = dict(zip(ends.tolist(), jumps, strict=True))
    # Where a quota holds a density at zero, any perturbation of it is erased, as if by a jump.
    empty = np.flatnonzero((path.coefficients[:, 0] == 0).any(axis=1))
    for step, is_held in zip(empty.tolist(), derivatives_at(path.coefficients[empty, 0])["is_held"], strict=True):
        if is_held.any():
            by_step[step] = by_step.get(step, np.eye(size)) * ~is_held
    return floquet.multipliers(floquet.Orbit(path.lengths, jacobians, by_step), size, estimate)

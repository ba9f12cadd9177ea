"""Weighted totals that a model never changes, such as the people in an epidemic with no deaths.

They make every Jacobian singular. Holding each at its initial value picks one equilibrium of the family.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from spread._numerics.newton import Linear


class Laws(NamedTuple):
    weights: np.ndarray  # (laws, n): 1 at the law's own pivot, and 0 at those of the others
    pivots: np.ndarray  # (laws,): the equations that restore the totals
    rate: float  # at which they do so

    def imposed(self, linear: Linear, y: np.ndarray, initial: np.ndarray, initial_slope: np.ndarray) -> Linear:
        """The system with each neutral mode made to decay at `rate`. All other eigenvalues stay as they were."""
        residual, jacobian = linear.residual.copy(), linear.jacobian.copy()
        terms = (np.abs(jacobian[..., :-1]) @ y[..., None])[..., 0] + np.abs(residual) + self.rate * y
        is_broken = (np.abs(residual @ self.weights.T) > 1e-8 * terms @ np.abs(self.weights.T)).any(axis=1)
        residual[:, self.pivots] -= self.rate * (y - initial) @ self.weights.T
        jacobian[:, self.pivots, :-1] -= self.rate * self.weights
        jacobian[:, self.pivots, -1] += self.rate * initial_slope @ self.weights.T
        residual[is_broken] = np.nan
        return linear._replace(residual=residual, jacobian=jacobian)


def laws_of(samples: Linear, units: np.ndarray, is_map: bool) -> Laws | None:
    """The totals that none of the changes at some random states would alter. `units` are the unknowns' sizes."""
    by_state = [*samples.jacobian[..., :-1], *samples.delayed.reshape(-1, len(units), len(units))]
    changes = np.column_stack([samples.residual.T, *(matrix * units for matrix in by_state)])
    if not np.isfinite(changes).all() or not changes.any():
        return None
    rows = np.maximum(np.abs(changes).max(axis=1), is_map * units)
    rows[rows == 0] = 1
    left, singular, _ = np.linalg.svd(changes / rows[:, None], full_matrices=False)
    null = left[:, singular < 1e-12].T
    if not 0 < len(null) < len(units):
        return None
    weights = np.where(np.abs(null) < 1e-10, 0, null) / rows
    pivots = scipy.linalg.qr(weights * units, mode="r", pivoting=True)[1][: len(null)]
    rate = 1.0 if is_map else 1.3 * float(np.abs(np.linalg.eigvals(by_state[0])).max()) or 1.0
    return Laws(np.linalg.solve(weights[:, pivots], weights), pivots, rate)

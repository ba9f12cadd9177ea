"""Conservation laws: weighted totals w·y that a model never changes, such as the people in an epidemic with no deaths.

If w·f(y) = 0 for all y, every Jacobian is singular and the equilibria form a continuum. Subtracting
rate · w·(y − y(0)) from one equation picks the equilibrium whose total is the initial one.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from spread._numerics.continuation.newton import Linear


class Laws(NamedTuple):
    weights: np.ndarray  # (laws, n): a row w per conserved total
    rate: float  # the decay rate that replaces each law's neutral mode

    def _reduced(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Jordan elimination at each state: the pivots, (states, laws), and the weights, (states, laws, n).

        A law's rounding error falls on its pivot. So the pivot is its largest term, never an absent population.
        """
        weights, rows, pivots = np.repeat(self.weights[None], len(y), axis=0), np.arange(len(y)), []
        for law in range(len(self.weights)):
            sizes = np.abs(weights[:, law])
            pivots.append(np.argmax(sizes * (y + 1e-200) * (sizes > 1e-14 * sizes.max(axis=1)[:, None]), axis=1))
            own = weights[:, law] / weights[rows, law, pivots[-1], None]
            weights -= weights[rows, :, pivots[-1], None] * own[:, None]
            weights[:, law] = own
        return np.column_stack(pivots), weights

    def imposed(self, linear: Linear, y: np.ndarray, initial: np.ndarray, initial_slope: np.ndarray) -> Linear:
        """The system with each neutral mode made to decay at `rate`. All other eigenvalues stay as they were.

        `initial_slope` is the derivative of the initial state by the varied parameter. Where a law turns out not to
        hold, the residual is NaN.
        """
        residual, jacobian = linear.residual.copy(), linear.jacobian.copy()
        terms = (np.abs(jacobian[..., :-1]) @ y[..., None])[..., 0] + np.abs(residual) + self.rate * y
        is_broken = (np.abs(residual @ self.weights.T) > 1e-8 * terms @ np.abs(self.weights.T)).any(axis=1)
        pivots, weights = self._reduced(y)
        rows = np.arange(len(y))[:, None]
        residual[rows, pivots] -= self.rate * (weights @ (y - initial)[..., None])[..., 0]
        jacobian[rows, pivots] -= self.rate * np.concatenate([weights, -weights @ initial_slope[..., None]], axis=2)
        residual[is_broken] = np.nan
        return linear._replace(residual=residual, jacobian=jacobian)


def find_laws(samples: Linear, units: np.ndarray, is_map: bool) -> Laws | None:
    """The left null space shared by the residuals and Jacobians at some random states; None if there is none.

    `units`, (n,), are the typical sizes of the unknowns.
    """
    by_state = [*samples.jacobian[..., :-1], *samples.delayed.reshape(-1, len(units), len(units))]
    changes = np.column_stack([samples.residual.T, *(matrix * units for matrix in by_state)])
    if not np.isfinite(changes).all() or not changes.any():
        return None
    scales = np.maximum(np.abs(changes).max(axis=1), is_map * units)
    scales[scales == 0] = 1
    left, singular, _ = np.linalg.svd(changes / scales[:, None], full_matrices=False)
    null = left[:, singular < 1e-12].T
    if not 0 < len(null) < len(units):
        return None
    # Reduced row echelon form separates laws that involve different populations.
    pivots = scipy.linalg.qr(null, mode="r", pivoting=True)[1][: len(null)]
    null = np.linalg.solve(null[:, pivots], null)
    rate = 1.0 if is_map else 1.3 * float(np.abs(np.linalg.eigvals(by_state[0])).max()) or 1.0
    return Laws(np.where(np.abs(null) < 1e-10, 0, null) / scales, rate)

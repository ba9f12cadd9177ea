"""The formulas of `[growth]` and their Jacobians at trial states, in NumPy. States are (stage, sets, trials).

J_ij ≈ (f_i(n + h_j e_j) - f_i(n)) / h_j
"""

from collections.abc import Callable, Mapping

import numpy as np

from spread._dynamics.continuous.equations import find_lags
from spread._model.densities import with_densities
from spread._model.formula import Formula
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.structure import Structure


def values_at(
    structure: Structure,
    scope: Scope,
    formulas: Mapping[str, ScopedFormula],
    state: np.ndarray,
    past: Mapping[Formula, np.ndarray] | None = None,
) -> np.ndarray:
    """The value of each population's formula, or its density if it has none. A delay not in `past` uses `state`."""
    lagged = {
        lag.key: (past or {}).get(lag.delay, state)[structure.stages.index(lag.stage)] for lag in find_lags(structure)
    }
    here = with_densities(structure, scope.where(lagged), state)
    values = (here(formulas[name]) if name in formulas else here[name] for name in structure.stages)
    return np.stack([np.broadcast_to(value, state.shape[1:]) for value in values])


def jacobian_at(function: Callable[[np.ndarray], np.ndarray], state: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(sets, trials, to, from), by forward differences. `sizes` are typical densities, which set the steps h."""
    base, columns = function(state), []
    for direction, size in zip(np.eye(len(state)), sizes, strict=True):
        step = 1e-7 * size
        columns.append((function(state + direction[:, None, None] * step) - base) / step)
    return np.nan_to_num(np.stack(columns, axis=-1).transpose(1, 2, 0, 3), posinf=0, neginf=0)


def dominant_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """The largest real part of an eigenvalue of each matrix."""
    return matrices[..., 0, 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices).real.max(axis=-1)


def cooperative_part(jacobian: np.ndarray) -> np.ndarray:
    """The Jacobian with its negative off-diagonal entries set to zero. Its dominant eigenvalue bounds the growth."""
    return np.where(np.eye(jacobian.shape[-1], dtype=bool), jacobian, np.maximum(jacobian, 0))

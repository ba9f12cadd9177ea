"""Quantiles and Sobol indices of answers among which some may be infinite, and some unknown (NaN).

For an answer Y and a source X, the first-order index is Var(E[Y | X]) / Var(Y), and the total effect is
E[Var(Y | all sources but X)] / Var(Y).
"""

from typing import NamedTuple

import numpy as np

MOST_LEFT_OUT = 0.01  # the fraction of sets that may fail before the Sobol indices are withheld
_BATCHES = 8  # for the standard error, by the method of batch means


def quantiles(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Quantiles of the known values. Interpolation towards an infinite value gives infinity, where NumPy gives NaN."""
    ordered = np.sort(values[~np.isnan(values)]).astype(float)
    if not ordered.size:
        return np.full(len(probabilities), np.nan)
    position = np.clip(probabilities * len(ordered) - 0.5, 0, len(ordered) - 1)
    below, above = ordered[np.floor(position).astype(int)], ordered[np.ceil(position).astype(int)]
    with np.errstate(invalid="ignore"):
        between = below + (above - below) * (position % 1)
    return np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))


def quantile_bounds(values: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each quantile could be, whatever the unknown values are."""
    least, most = (quantiles(np.where(np.isnan(values), end, values), probabilities) for end in (-np.inf, np.inf))
    return least, most


class Indices(NamedTuple):
    """Sobol indices. Each array is (source,)."""

    first_order: np.ndarray
    total_effect: np.ndarray
    error: np.ndarray  # the larger of their standard errors
    caution: str = ""


def sobol_indices(runs: np.ndarray, name: str) -> Indices:
    """`runs` is (2 + source, set): the answers at sample A, at B, and at A with each source in turn taken from B."""
    unknown = np.isnan(runs).any(axis=0)
    known, failed = runs[:, ~unknown].astype(float), f"{unknown.sum():,} of {unknown.size:,} comparisons"
    obstacle = ""
    if np.isinf(known).any():
        obstacle = f"the {name} is infinite in some sets, so it has no variance to share out"
    elif unknown.mean() > MOST_LEFT_OUT:
        obstacle = f"{failed} held a failed set"
    elif known.shape[1] < 8 * _BATCHES:
        obstacle = f"they need at least {8 * _BATCHES} samples"
    elif np.ptp(known[:2]) <= 100 * np.finfo(runs.dtype).eps * np.abs(known).max():
        obstacle = f"the {name} is the same in all sets"
    if obstacle:
        blank = np.full(len(runs) - 2, np.nan)
        return Indices(blank, blank, blank, f"No Sobol indices: {obstacle}.")
    known -= known[:2].mean()
    a, b, mixed = known[0], known[1], known[2:]
    # The estimators of Saltelli and others (2010) and of Jansen (1999), before their means over the sets are taken.
    terms, squares = np.stack([b * (mixed - a), (mixed - a) ** 2 / 2]), (a**2 + b**2) / 2
    indices = terms.mean(axis=-1) / squares.mean()
    residuals = (terms - indices[..., None] * squares) / squares.mean()
    batches = np.array([part.mean(axis=-1) for part in np.array_split(residuals, _BATCHES, axis=-1)])
    error = batches.std(axis=0, ddof=1).max(axis=0) / np.sqrt(_BATCHES)
    return Indices(indices[0], indices[1], error, f"The Sobol indices leave out {failed}." if unknown.any() else "")

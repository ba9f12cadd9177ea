"""Standard errors of fitted parameters, and whether the data can tell the parameters apart."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Among slopes scaled to length 1, a combination shorter than this is no more than the error of a simulation.
_FLAT = 1e-5
_INVOLVED = 1e-3
_CLOSE = 0.99


class Precision(NamedTuple):
    errors: np.ndarray  # infinite for a parameter that the data do not fix
    correlation: np.ndarray
    idle: np.ndarray  # whether a parameter changes nothing that was observed
    leverages: np.ndarray  # (observation,): the part of a degree of freedom that the fit takes from each
    shares: np.ndarray  # (parameter, observation): how much of each estimate's variance comes from there


def estimate_precision(slopes: np.ndarray, noise: np.ndarray, sizes: np.ndarray, signal: np.ndarray) -> Precision:
    """`slopes` are (observation, parameter). `sizes` are those of the parameters, and `signal` of the observations."""
    slopes = slopes / noise[:, None]
    lengths = np.linalg.norm(slopes, axis=0)
    idle = lengths * sizes <= 1e-10 * np.linalg.norm(signal / noise)
    lengths = np.where(idle, np.inf, lengths)
    patterns, strengths, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
    firm = strengths > _FLAT
    covariance = (directions[firm].T / strengths[firm] ** 2) @ directions[firm]
    loose = idle | (np.linalg.norm(directions[~firm], axis=0) > _INVOLVED)
    deviations = np.where(loose, np.nan, np.sqrt(np.diag(covariance)))
    errors = np.where(loose, np.inf, deviations / lengths)
    leverages = (patterns[:, firm] ** 2).sum(axis=1)
    shares = ((directions[firm].T / strengths[firm]) @ patterns[:, firm].T / deviations[:, None]) ** 2
    return Precision(errors, covariance / np.outer(deviations, deviations), idle, leverages, shares)


def cautions(names: list[str], precision: Precision) -> Iterator[str]:
    if idle := list(itertools.compress(names, precision.idle)):
        yield f"The observations say nothing of {', '.join(idle)}: a small change there changes no fitted value."
    if tangled := list(itertools.compress(names, np.isinf(precision.errors) & ~precision.idle)):
        yield (
            f"{' and '.join(tangled)} cannot be told apart: other combinations of them fit just as well. "
            "Fix one of them, or observe something else."
        )
    for one, other in itertools.combinations(range(len(names)), 2):
        if abs(correlation := precision.correlation[one, other]) > _CLOSE:
            yield f"{names[one]} and {names[other]} can hardly be told apart (correlation {correlation:.4f})."

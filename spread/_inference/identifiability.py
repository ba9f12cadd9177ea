"""Standard errors of fitted parameters, and whether the data can tell the parameters apart.

The covariance is (JᵀJ)⁻¹, where J is the Jacobian of the residuals divided by their standard deviations. It is
computed from the singular value decomposition of J, whose null space holds what is not identifiable.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# With the Jacobian's columns scaled to length 1, a smaller singular value is within the error of a simulation.
_LEAST_SINGULAR_VALUE = 1e-5
_MOST_NULL_COMPONENT = 1e-3  # a parameter with a larger component in the null space is not identifiable
_HIGH_CORRELATION = 0.99


class Precision(NamedTuple):
    errors: np.ndarray  # (parameter,): standard errors, infinite where a parameter is not identifiable
    correlation: np.ndarray  # (parameter, parameter)
    has_no_effect: np.ndarray  # (parameter,): whether it changes nothing that was observed
    leverages: np.ndarray  # (observation,): the diagonal of the hat matrix
    variance_fractions: np.ndarray  # (parameter, observation): each observation's fraction of each estimate's variance


def estimate_precision(jacobian: np.ndarray, noise: np.ndarray, sizes: np.ndarray, signal: np.ndarray) -> Precision:
    """`jacobian` is (observation, parameter), and `noise` the standard deviation of each observation.

    `sizes` and `signal` are the typical magnitudes of the parameters and of the observations.
    """
    jacobian = jacobian / noise[:, None]
    lengths = np.linalg.norm(jacobian, axis=0)
    has_no_effect = lengths * sizes <= 1e-10 * np.linalg.norm(signal / noise)
    lengths = np.where(has_no_effect, np.inf, lengths)
    left, singular, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
    is_resolved = singular > _LEAST_SINGULAR_VALUE
    covariance = (right[is_resolved].T / singular[is_resolved] ** 2) @ right[is_resolved]
    is_unidentified = has_no_effect | (np.linalg.norm(right[~is_resolved], axis=0) > _MOST_NULL_COMPONENT)
    deviations = np.where(is_unidentified, np.nan, np.sqrt(np.diag(covariance)))
    errors = np.where(is_unidentified, np.inf, deviations / lengths)
    leverages = (left[:, is_resolved] ** 2).sum(axis=1)
    variance_fractions = (
        (right[is_resolved].T / singular[is_resolved]) @ left[:, is_resolved].T / deviations[:, None]
    ) ** 2
    return Precision(
        errors, covariance / np.outer(deviations, deviations), has_no_effect, leverages, variance_fractions
    )


def cautions(names: list[str], precision: Precision) -> Iterator[str]:
    if unobserved := list(itertools.compress(names, precision.has_no_effect)):
        yield f"The observations say nothing of {', '.join(unobserved)}: a small change there changes no fitted value."
    if confounded := list(itertools.compress(names, np.isinf(precision.errors) & ~precision.has_no_effect)):
        yield (
            f"{' and '.join(confounded)} cannot be told apart: other combinations of them fit just as well. "
            "Fix one of them, or observe something else."
        )
    for one, other in itertools.combinations(range(len(names)), 2):
        if abs(correlation := precision.correlation[one, other]) > _HIGH_CORRELATION:
            yield f"{names[one]} and {names[other]} can hardly be told apart (correlation {correlation:.4f})."

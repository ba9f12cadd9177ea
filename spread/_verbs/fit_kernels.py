"""The verb `fit_kernels`."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from spread._inference.kernel_fit import rank_kernels
from spread._io.tables.distances import extract_distances


def fit_kernels(
    distances: Any,
    *,
    families: Iterable[str] | None = None,
    column: str | None = None,
    counts: str | None = None,
    file: str | Mapping[str, Any] = "distances.csv",
) -> xr.Dataset:
    """Which dispersal kernel fits the distances that individuals travelled.

    Each family is fitted by maximum likelihood, and ranked by AIC = 2·(number of parameters) − 2·ln L. A distance is
    measured in the plane, in any direction. A distance of 0 counts as less than half the shortest other one.

    Parameters
    ----------
    distances : list, array, Series, dict of columns or DataFrame
        The distances, of which at least 5 must be above 0. `read_table` reads them from a file.
    families : list of str, optional
        Some of "wald", "gamma", "lognormal", "gaussian", "laplace", "exponential_power" and "student_t". By default,
        all of them.
    column : str, optional
        The column of a table that holds the distances, if that is not clear from the headers.
    counts : str, optional
        The column that says how many individuals went each distance.
    file : str or dict, default "distances.csv"
        The file that the attribute `block` names for its bootstrap. It is not read here.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. The best family comes first. The attribute `block` is
        that kernel as text for a scenario, and `notes` holds any cautions.

        aic, delta_aic, weight, log_likelihood (family)
            The AIC, its excess over the best, the Akaike weight, and ln L at its maximum.
        fat_tailed (family)
            Whether a front would accelerate, and so have no one speed.
        estimate, standard_error (family, parameter), fitted (family)
            The estimates and their standard errors, NaN where a family lacks the parameter; and the same in words.
        density, survival (family, distance)
            The probability density of the distance, and the probability of going further.
        observed (individual)
            The distances that were fitted.
        status
            See below.

    Statuses
    --------
    OK
        Always. A family whose likelihood has no maximum is left out, and named in the notes.

    Examples
    --------
    >>> import spread
    >>> fit = spread.fit_kernels([1, 2, 2, 3, 4, 8], families=["gaussian", "lognormal"])
    >>> fit.family.values.tolist(), fit.fat_tailed.values.tolist()
    (['gaussian', 'lognormal'], [False, True])
    >>> round(fit.estimate.sel(family="gaussian", parameter="sigma").item(), 3)  # √(Σr² / 2n)
    2.858
    """
    return rank_kernels(extract_distances(distances, column, counts), families, file)

"""The verb `sample`."""

import pandas as pd

from spread._inference.sampling import as_columns, draw_parameters, sobol_points
from spread._model.model import Model


def sample(model: Model, n: int, *, seed: int | None = None) -> pd.DataFrame:
    """Parameter sets drawn from the model's `[uncertainty]`, for `over=` in any verb.

    The entries are drawn independently, by inverting their distribution functions on a scrambled Sobol sequence. A
    bootstrap resamples its distances, and fits its kernel again for each set.

    Parameters
    ----------
    model : Model
        A model with an `[uncertainty]` section.
    n : int
        The number of sets. A power of 2 covers the distributions most evenly.
    seed : int, optional
        By default, that of `[run]`. With the same seed, a larger sample begins with the sets of a smaller one.

    Returns
    -------
    pandas.DataFrame
        One row per set, and one column per parameter drawn. A resample that cannot be fitted has NaN, and so a verb
        gives its set the status INVALID.

    Examples
    --------
    >>> import spread
    >>> model = spread.load("ricker").replace(uncertainty={"r": {"type": "uniform", "low": 1, "high": 2}})
    >>> sets = spread.sample(model, 256)
    >>> sets.shape, round(float(sets["r"].mean()), 2)
    ((256, 1), 1.5)
    """
    return pd.DataFrame(as_columns(draw_parameters(model, sobol_points(model, n, seed)[0])))

"""The verb `fit_parameters`."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from spread._errors import ModelError, unknown
from spread._inference.parameter_fit import fit_to_surveys
from spread._model.model import Model
from spread._study.provenance import require_level
from spread._study.study import require_model

_NOISES = ("normal", "lognormal")


def fit_parameters(
    model: Model,
    observations: Any,
    parameters: Iterable[str] | Mapping[str, tuple[float, float] | None],
    *,
    time: str | None = None,
    start: Any = None,
    noise: str = "normal",
    level: float = 0.95,
    device: str | None = None,
) -> xr.Dataset:
    """Which values of some parameters make the simulation match observed densities or fronts.

    It minimises Σ ((simulated − observed) / σ)² by trust-region least squares, with derivatives taken through the whole
    simulation. Each observed quantity has its own σ, which is estimated too. The search begins at the model's values
    and finds the nearest optimum, so try several beginnings. Standard errors come from the linearised model.

    Parameters
    ----------
    model : Model
        Any model that is not in random years.
    observations : DataFrame or dict of columns
        A column of times, and columns headed `front`, `total` or a stage. Densities in space also need `x`
        (and `y`) or `patch`. Cells may be empty.
    parameters : list of str, or dict
        The names to fit, each of which keeps its sign. A dict gives each a range instead, as {"K": (10, 500)}.
    time : str, optional
        The column of times, if that is not clear from the headers.
    start : number or date, optional
        The year, time or date of the model's time 0. It is required for calendar years and dates.
    noise : {"normal", "lognormal"}, default "normal"
        "lognormal" fits the logarithms of densities. The noise of a front is always normal.
    level : float, default 0.95
        The confidence level.
    device : {"cpu", "gpu"}, optional
        Where to compute. By default, on a GPU if JAX has one.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. The attribute `notes` holds any cautions, and
        `load(result)` gives the fitted model.

        estimate, standard_error, low, high (parameter)
            Each estimate, its standard error (infinite if it is not identifiable), and its confidence interval.
        correlation (parameter, other)
            The correlations between the estimates.
        noise_sd (quantity)
            σ; for lognormal noise, that of the logarithms.
        observed, fitted (observation)
            The data and the model's values. Coordinates give the time, place and quantity of each.
        status
            See below.

    Statuses
    --------
    OK
        The estimates and their errors can be used.
    NOT_CONVERGED
        A parameter is not identifiable or is at an end of its range, or the search or the simulation did not converge.
    HIT_BOUNDARY
        The fitted front reached the edge of the grid. This is not given for densities within declared bounds.

    Examples
    --------
    >>> import spread
    >>> model = spread.Model(
    ...     parameters={"R": 2, "K": 50},
    ...     lifecycle={"stages": ["n"], "matrix": [["R / (1 + (R - 1) * n / K)"]]},
    ...     initial={"n": 5},
    ... )
    >>> surveys = {"year": range(2011, 2019), "n": [8, 13, 22, 31, 46, 55, 71, 77]}
    >>> fit = spread.fit_parameters(model, surveys, ["R", "K"], start=2010)
    >>> fit.estimate.values.round(1).tolist()
    [1.7, 94.6]
    """
    require_level(level)
    if noise not in _NOISES:
        raise ModelError(f"noise: {unknown('noise', noise, _NOISES)}")
    if require_model(model)._structure.traits.is_random:
        raise ModelError("fit_parameters: the real years are not one of this model's random runs; give them as a cycle")
    return fit_to_surveys(
        model, observations, parameters, time=time, start=start, noise=noise, level=level, device=device
    )

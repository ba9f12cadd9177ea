"""The verb `observed_speed`."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from spread._inference.edge_fit import fit_edges
from spread._study.provenance import require_level


def observed_speed(
    observations: Any,
    *,
    time: str | None = None,
    column: str | Iterable[str] | None = None,
    area: bool | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """How fast each range edge in a table of surveys has moved, with confidence intervals.

    There are two estimates. The least-squares slope of position against time is right if each survey has its own
    independent error. The drift of a random walk is right if good and bad years add up, as they do in most invasions.
    If the intervals differ much, report the wider.

    Parameters
    ----------
    observations : DataFrame or dict of columns
        One row per survey, at 3 times or more. Units are read from headers such as `north_km`.
    time : str, optional
        The column of years, other times or dates, if that is not clear from the headers. Dates give a speed per year.
    column : str or list of str, optional
        The columns that are edges. By default, every other column of measurements.
    area : bool, optional
        Whether the columns are areas, each of which stands for the radius √(area / π). By default, the headers decide.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. The attribute `notes` holds any cautions.

        speed, speed_error, speed_low, speed_high (edge)
            The least-squares slope, its standard error, and its confidence interval.
        stepwise_speed, stepwise_low, stepwise_high (edge)
            The drift of a random walk, and its confidence interval.
        observed, fitted (edge, survey)
            The positions and the least-squares line. The coordinate `time` lies along `survey`.
        status
            See below.

    Statuses
    --------
    OK
        Always. A table that gives no speed raises `ModelError`.

    Examples
    --------
    >>> import spread
    >>> result = spread.observed_speed({"year": [2001, 2002, 2003, 2004], "north_km": [0, 3, 4, 9]})
    >>> round(result.speed.item(), 2), round(result.stepwise_speed.item(), 2), result.speed.units
    (2.8, 3.0, 'km/year')
    """
    require_level(level)
    return fit_edges(observations, time, column, area, level)

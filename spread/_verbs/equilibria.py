"""The verb `equilibria`."""

from typing import Any

import xarray as xr

from spread._model.model import Model
from spread._steady.equilibria import find_equilibria
from spread._study.study import Study
from spread._sweep.options import Folder, SweepOptions, describes_sweep_options, suggests_keywords


@suggests_keywords
@describes_sweep_options
def equilibria(
    model: Model,
    *,
    over: Any = None,
    device: str | None = None,
    precision: str = "float64",
    checkpoint: Folder | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Where the population can rest, and whether it is stable there.

    For `[growth]`, an equilibrium solves dn/dt = 0, and is stable if every eigenvalue has a negative real part. For a
    life cycle it solves F(n) = n, where F is one step, and is stable if every multiplier has a modulus under 1. With
    periodic pulses F is one period, so the equilibria are the periodic orbits.

    Newton's method starts from many states. Every equilibrium listed is a true one, but one with a small basin of
    convergence may be missed.

    Parameters
    ----------
    model : Model
        A model in one place or in patches, with no `[environment]` and no formula of `t`.
    over, device, precision, checkpoint, scheduler, progress
        The options of a sweep.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. Equilibria are in order of total density. In a sweep,
        a set that has fewer than another is padded with NaN.

        count
            How many were found.
        state (equilibrium, stage, patch), total (equilibrium)
            The densities and their sum; for an orbit, just after the pulse. There is no `patch` without `[patches]`.
        stable (equilibrium)
            Whether every small perturbation dies away. A neutral state is not stable.
        eigenvalue or multiplier (equilibrium)
            The least stable one, as a complex number. It is `multiplier` for a life cycle or with periodic pulses.
        status
            See below.

    Statuses
    --------
    OK
        The search ended with nothing new to find.
    NOT_FOUND
        No equilibrium was found among densities of zero or more.
    NOT_CONVERGED
        The list is incomplete, because there are too many equilibria or a continuum of them. Or the stability of one
        could not be computed.
    INVALID
        In this set, a rate or an initial density is negative or not a number.

    Examples
    --------
    A logistic stock under a fixed quota has two equilibria, of which the larger is stable.

    >>> import spread
    >>> result = spread.equilibria(spread.load("harvest_quota"))
    >>> result.total.values.round(3).tolist(), result.stable.values.tolist()
    ([20.0, 80.0], [False, True])
    """
    options = SweepOptions(
        device=device, precision=precision, checkpoint=checkpoint, scheduler=scheduler, progress=progress
    )
    return find_equilibria(Study("equilibria", model, over, options))

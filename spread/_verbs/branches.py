"""The verb `branches`."""

from typing import Any

import xarray as xr

from spread._model.model import Model
from spread._steady.branches import find_branches
from spread._steady.setup import read_interval
from spread._sweep.options import Folder, SweepOptions, describes_sweep_options, suggests_keywords


@suggests_keywords
@describes_sweep_options
def branches(
    model: Model,
    name: str,
    interval: tuple[float, float],
    *,
    over: Any = None,
    device: str | None = None,
    precision: str = "float64",
    checkpoint: Folder | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The bifurcation diagram: how every equilibrium or periodic orbit, stable or not, changes with a parameter.

    Equilibria are sought at several values of the parameter, and followed by pseudo-arclength continuation. A small
    closed branch between those values may be missed. Cycles that arise at a flip or an oscillation are not followed.

    Parameters
    ----------
    model : Model
        A model that `equilibria` takes.
    name : str
        The parameter to vary. It cannot also be in `over`.
    interval : (float, float)
        Its start and stop. The stop may be the smaller.
    over, device, precision, checkpoint, scheduler, progress
        The options of a sweep.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. The points of one branch follow those of another.

        branch, value (point)
            The number of the point's branch, from 1, and the value of the parameter. In a sweep, a set with fewer
            points than another is padded with 0 and NaN.
        state (point, stage, patch), total (point)
            The densities and their sum. There is no `patch` without `[patches]`.
        stable, and eigenvalue or multiplier (point)
            As in `equilibria`.
        event (point)
            The kind of bifurcation at a point that is one, and otherwise empty.
        threshold, kind, on_branch, total_there (bifurcation)
            The parameter's value, the kind (as in `threshold`), the branch and the total density at each
            bifurcation. A branch point is listed once for each branch through it.
        status
            See below.

    Statuses
    --------
    OK
        Every branch that was found was followed to its end.
    NOT_FOUND
        No equilibrium was found among densities of zero or more.
    NOT_CONVERGED
        There are too many branches, or one could not be followed to its end. The points listed are true ones.
    INVALID
        In this set, a rate or an initial density is negative or not a number.

    Examples
    --------
    The two equilibria of a harvested stock meet at a fold, at half the carrying capacity.

    >>> import spread
    >>> diagram = spread.branches(spread.load("harvest_quota"), "delta", (0, 20))
    >>> diagram.kind.item(), round(diagram.threshold.item(), 2), round(diagram.total_there.item(), 2)
    ('fold', 12.5, 50.0)
    """
    options = SweepOptions(
        device=device, precision=precision, checkpoint=checkpoint, scheduler=scheduler, progress=progress
    )
    return find_branches(model, name, read_interval("branches", model, name, interval), over, options)

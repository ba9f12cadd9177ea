"""The verb `threshold`."""

from typing import Any

import xarray as xr

from spread._model.model import Model
from spread._model.traits import Traits
from spread._steady.setup import read_interval
from spread._steady.threshold import attractor_threshold
from spread._sweep.options import Folder, SweepOptions, describes_sweep_options, suggests_keywords


@suggests_keywords
@describes_sweep_options
def threshold(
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
    """How far a parameter can go before the population's attractor vanishes or loses stability.

    The attractor is the equilibrium, or the cycle of up to 16 steps or periods, that the initial state reaches at the
    start of the interval. It is followed by pseudo-arclength continuation to its first bifurcation.

    For a life cycle that disperses, the threshold is instead the value at which a small population has a growth rate
    of 1, and so just persists in its habitat. A critical habitat size is one such value.

    Parameters
    ----------
    model : Model
        A model that `equilibria` takes, or a life cycle that disperses, but not in random years.
    name : str
        The parameter to vary. It cannot also be in `over`.
    interval : (float, float)
        Its start and stop. The stop may be the smaller.
    over, device, precision, checkpoint, scheduler, progress
        The options of a sweep.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. A life cycle that disperses has only `threshold`,
        `threshold_error`, `kind` and `status`.

        threshold
            The value of the parameter.
        threshold_error
            For a life cycle on a grid: how far coarser grids move the threshold.
        kind
            "fold", "branch point", "flip", "oscillation" (Hopf or Neimark-Sacker) or "boundary" (a density reaches
            zero under a quota, or a formula jumps). It is empty if there is no bifurcation.
        state (stage, patch)
            The densities at the threshold. There is no `patch` without `[patches]`.
        oscillation_period
            The period of an oscillation as it sets in; NaN for the other kinds.
        cycle
            For a life cycle or with periodic pulses: the length of the cycle that was followed, 1 for a fixed point.
        path_value (point), path_state (point, stage, patch)
            Without `over`: the parameter and the attractor on the way to the threshold.
        status
            See below.

    Statuses
    --------
    OK
        There is a threshold within the interval.
    NOT_FOUND
        Over the whole interval the attractor stays stable, or the growth rate stays on one side of 1.
    NOT_CONVERGED
        The initial state reaches no stable equilibrium or short cycle, or the attractor could not be followed. On a
        habitat, the grid is too coarse or the growth rate did not converge.
    BLOW_UP
        Density grows without limit, at the start or as the parameter nears `threshold`.
    ALLEE
        On a habitat: a small population starts to grow at the threshold, but a large one may persist beyond it.
    INVALID
        A rate is negative or not a number, at the start or on the way.

    Examples
    --------
    A logistic stock collapses when the quota passes rK/4.

    >>> import spread
    >>> result = spread.threshold(spread.load("harvest_quota"), "delta", (0, 40), over={"r": [0.25, 0.5, 1]})
    >>> result.threshold.values.round(3).tolist(), result.kind.values.tolist()
    ([6.25, 12.5, 25.0], ['fold', 'fold', 'fold'])
    """
    options = SweepOptions(
        device=device, precision=precision, checkpoint=checkpoint, scheduler=scheduler, progress=progress
    )
    interval = read_interval("threshold", model, name, interval)
    match model._structure.traits:
        case Traits(time="discrete", has_grid=True):
            from spread._linear.habitat.persistence import habitat_threshold

            return habitat_threshold(model, name, interval, over, options)
        case _:
            return attractor_threshold(model, name, interval, over, options)

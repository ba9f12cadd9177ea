"""The verb `simulate`."""

from typing import Any

import numpy as np
import xarray as xr

from spread._model.model import Model
from spread._simulate.choose_plan import plan_simulation
from spread._status import Status
from spread._study.study import Study, require_model
from spread._sweep.options import Folder, SweepOptions, describes_sweep_options, suggests_keywords


@suggests_keywords
@describes_sweep_options
def simulate(
    model: Model,
    *,
    over: Any = None,
    steps: int | None = None,
    duration: float | None = None,
    save_every: float | None = None,
    method: str | None = None,
    device: str | None = None,
    precision: str = "float64",
    checkpoint: Folder | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run the model forward from its `[initial]` state, and measure its front.

    A life cycle is an integrodifference equation, with rates b and kernels k::

        n_i(x, t + 1) = Σ_j ∫ k_ij(x − y) · b_ij(n(y, t)) · n_j(y, t) dy

    `[growth]` is dn/dt = f(n), plus D·∂²n/∂x² or migration between patches, with a jump at each pulse.

    Parameters
    ----------
    model : Model
        A model of any kind.
    steps : int, optional
        The number of steps of a life cycle. This and the next three replace the keys of `[run]` with their names.
    duration : float, optional
        The length of the run, in the model's unit of time.
    save_every : float, optional
        The time between saved densities.
    method : str, optional
        For a life cycle, the convolution: "auto", "recursive", "direct" or "fft". For `[growth]`, the integrator:
        "tsit5", "euler", "rk4" or "implicit".
    over, device, precision, checkpoint, scheduler, progress
        The options of a sweep.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets. "Place" is `x` on a line, `y` and `x` in the plane,
        `patch` with patches, and nothing otherwise.

        final (stage, place)
            The density at the end.
        density (time, stage, place)
            The density at the saved times. On a line or in the plane, only if there are times to save.
        front (time), front_threshold
            On a line, in the plane or on a chain of patches: the furthest place at which the density crosses the
            threshold, and that threshold.
        speed, speed_error
            Where there is a front: its long-run speed, in distance or patches per time, and how far off that may be.
        arrival_time (place)
            On a line or in the plane: when the density first reached the threshold.
        area (time)
            In the plane: the area in which the density is at the threshold or above.
        colonisation_time (place), extinction_time (stage, place), end_time
            For `[growth]` without diffusion: when a patch was first occupied, when a population died out for good,
            and when the run ended.
        front_mean, front_sd (time)
            With `replicates` of random years: the mean and standard deviation of the fronts. Densities, fronts,
            areas and arrival times then gain the dimension `replicate`.
        status
            See below.

    Statuses
    --------
    OK
        The numbers can be used. The speed is NaN if the run is too short or too uneven to tell.
    NO_GROWTH
        The population cannot grow, or is dying out. The speed is 0.
    ACCELERATING
        The front gets ever faster, as under a fat-tailed kernel. The speed is infinite.
    HIT_BOUNDARY
        The front came near an end of the grid. The densities are right for that bounded habitat. The speed is NaN
        for a life cycle; with diffusion, it comes from the time before.
    NOT_FOUND
        The population lives but is below the front's threshold, or only some replicates died out.
    NOT_CONVERGED
        The grid is too coarse for this set, or the integrator needed too many steps.
    BLOW_UP
        A density overflowed.
    INVALID
        In this set, a rate or an initial density is negative or not a number.

    Examples
    --------
    The Ricker map with r = 1.8 settles at its carrying capacity of 100.

    >>> import spread
    >>> run = spread.simulate(spread.load("ricker"))
    >>> run.density.dims, round(run.final.item(), 1)
    (('time', 'stage'), 100.0)
    """
    options = SweepOptions(
        device=device, precision=precision, checkpoint=checkpoint, scheduler=scheduler, progress=progress
    )
    run: dict[str, Any] = {"steps": steps, "duration": duration} if (steps, duration) != (None, None) else {}
    run |= {key: value for key, value in (("save_every", save_every), ("method", method)) if value is not None}
    study = Study("simulate", require_model(model).replace(run=run) if run else model, over, options)
    simulation = plan_simulation(study)
    result = study.label(study.run(simulation.job), simulation.labels, simulation.coords)
    result.attrs.update(simulation.attrs)
    if "speed" in result and ((result["status"].values == Status.OK) & np.isnan(result["speed"].values)).any():
        result.attrs["notes"] = f"{result.attrs.get('notes', '')}\n{simulation.why_no_speed}".strip()
    return result

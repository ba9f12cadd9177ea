"""The verb `speed`."""

from typing import Any

import xarray as xr

from spread._linear.accelerating import with_accelerating
from spread._linear.bounds_note import with_bounds_note
from spread._linear.residents import with_residents_note
from spread._model.model import Model
from spread._model.traits import Traits
from spread._study.study import Study
from spread._sweep.options import Folder, SweepOptions, describes_sweep_options, suggests_keywords


@suggests_keywords
@describes_sweep_options
def speed(
    model: Model,
    *,
    over: Any = None,
    sensitivities: bool = False,
    device: str | None = None,
    precision: str = "float64",
    checkpoint: Folder | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """The invasion speed and growth rate of a rare population, without simulating.

    For a life cycle, this is the speed of Neubert and Caswell (2000)::

        c* = min over s > 0 of ln ρ(H(s)) / s,    H_ij(s) = b_ij(0) · M_ij(s)

    where b_ij(0) is the rate from stage j to stage i at low density, M_ij is the moment generating function of that
    transition's kernel, and ρ is the dominant eigenvalue. In a changing environment, ln ρ becomes the long-run log
    growth rate of the product of the matrices. With diffusion it becomes the largest real part of an eigenvalue of
    J + s²·D, where J is the Jacobian at zero density; for one population, c* = 2√(rD).

    It is the speed into empty, unbounded space. The attribute `notes` says so if there is a resident or a bound.

    Parameters
    ----------
    model : Model
        A `[lifecycle]`, or `[growth]` with `[diffusion]`.
    sensitivities : bool, default False
        Also give derivatives of the speed and the growth rate. This is refused on a habitat that varies.
    over, device, precision, checkpoint, scheduler, progress
        The options of a sweep.

    Returns
    -------
    xarray.Dataset
        With these variables, whose dimensions are in brackets:

        speed, speed_left
            c* to the right and to the left, in distance per time. Drift can make one of them negative.
        decay_rate
            s*, per distance: the leading edge falls as exp(−s*·x).
        growth_rate
            At low density. For a life cycle, the factor per step; with diffusion, the continuous rate.
        stable_structure, front_structure, reproductive_value (stage)
            The proportions in a small population and in the leading edge, and the left eigenvector. Only in a
            constant environment and a uniform habitat.
        speed_error, growth_rate_error
            In random years, standard errors. On a habitat that varies, the grid's error, if it has one.
        sensitivity, elasticity, growth_sensitivity, growth_elasticity (parameter)
            With `sensitivities`: derivatives of the speed and the growth rate, and the same in logarithms.
        matrix_sensitivity, matrix_elasticity, growth_matrix_sensitivity, growth_matrix_elasticity (to, from)
            With `sensitivities`, in a constant environment: the same by matrix entry.
        status
            See below.

        On a habitat that varies, `speed_left` and `decay_rate` are given only if its boundary is periodic.

    Statuses
    --------
    OK
        The speed is c*, or 0 if nothing that grows can move.
    NO_GROWTH
        A rare population does not grow. The speed is 0.
    ACCELERATING
        The front gets ever faster, as under a fat-tailed kernel. The speed is infinite.
    ALLEE
        A rate rises with density, so c* need not be the speed, which is NaN. Use `simulate`.
    NOT_FOUND
        The habitat varies and does not repeat, so there is only a growth rate. Or a resident changes the answer,
        and the speed given is that into empty space.
    NOT_CONVERGED
        The search failed, the grid is too coarse, or growth cannot be told from no growth. The speed is NaN.
    INVALID
        In this set, a rate or a kernel's parameter is out of range.

    Examples
    --------
    >>> import spread
    >>> result = spread.speed(spread.load("triatomine"))
    >>> round(result.speed.item(), 2), result.speed.units
    (19.74, 'm/week')
    >>> spread.Status(result.status.item()).name
    'OK'
    """
    options = SweepOptions(
        device=device, precision=precision, checkpoint=checkpoint, scheduler=scheduler, progress=progress
    )
    study = Study("speed", model, over, options, sensitivities=bool(sensitivities))
    result = with_accelerating(study, _solved(study, sensitivities))
    return with_bounds_note(study, with_residents_note(study, result))


def _solved(study: Study, sensitivities: bool) -> xr.Dataset:
    match study.structure.traits:
        case Traits(time="continuous"):
            from spread._linear.diffusion.speed import diffusion_speed as solver
        case Traits(habitat="varied"):
            from spread._linear.habitat.speed import habitat_speed as solver
        case Traits(environment="cycle" | "random"):
            from spread._linear.varying.speed import varying_speed as solver
        case _:
            from spread._linear.constant.speed import constant_speed as solver
    return solver(study, sensitivities)

"""The verb `uncertainty`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from spread._errors import ModelError
from spread._inference.uncertainty import QUANTITIES, propagate
from spread._model.model import Model
from spread._sweep.options import Folder, SweepOptions, describes_sweep_options


@describes_sweep_options
def uncertainty(
    verb: Callable[..., xr.Dataset],
    model: Model,
    *arguments: Any,
    samples: int = 1024,
    seed: int | None = None,
    indices: bool = True,
    device: str | None = None,
    precision: str = "float64",
    checkpoint: Folder | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """How sure an answer is, given the model's `[uncertainty]`, and which source of uncertainty matters most.

    The verb is run over `sample(model, samples)`. Its speed or threshold is summarised; in a model with no speed, its
    growth rate or final total. Sobol indices divide that quantity's variance among the sources, by the estimators of
    Saltelli and others (2010) and Jansen (1999).

    Parameters
    ----------
    verb : function
        `spread.speed`, `spread.threshold` or `spread.simulate`.
    model : Model
        A model with an `[uncertainty]` section.
    *arguments
        The verb's other positional arguments, such as the name and interval of `threshold`.
    samples : int, default 1024
        The number of sets. A power of 2 is best.
    seed : int, optional
        By default, that of `[run]`.
    indices : bool, default True
        Whether to compute Sobol indices. With d > 1 sources, they take `samples`·(d + 2) runs in all.
    device, precision, checkpoint, scheduler, progress
        The options of a sweep.
    **keywords
        The verb's other keywords, except `over`.

    Returns
    -------
    xarray.Dataset
        The verb's own result along `set`, and these variables, whose dimensions are in brackets. For another
        quantity, its name takes the place of `speed`.

        speed_quantile (probability)
            Quantiles from 0.025 to 0.975, among the sets that gave an answer.
        speed_at_least, speed_at_most (probability)
            Bounds on each quantile, whatever the failed sets would have given.
        failed
            The number of sets that gave no answer.
        no_invasion
            For a speed or a growth rate: the fraction of answered sets that do not grow. In `simulate`, it includes
            those whose front stands or retreats.
        first_order, total_effect, index_error (source)
            With `indices` and several sources: the Sobol indices and their standard error. They are NaN, and the
            attribute `notes` says why, if an answer is infinite, too many sets failed, or `samples` is under 64.

    Statuses
    --------
    OK, NO_GROWTH, ACCELERATING
        Each set has the status that its verb gave. These three count as answers, the last two with a speed of 0 and
        of infinity. A set with any other status counts as failed.

    Examples
    --------
    A stock collapses at a quota of rK/4, which here is uniform between 10 and 15.

    >>> import spread
    >>> model = spread.load("harvest_quota").replace(uncertainty={"r": {"type": "uniform", "low": 0.4, "high": 0.6}})
    >>> result = spread.uncertainty(spread.threshold, model, "delta", (0, 40), samples=64)
    >>> result.threshold_quantile.sel(probability=[0.25, 0.75]).values.round().tolist(), result.failed.item()
    ([11.0, 14.0], 0)
    """
    name = getattr(verb, "__name__", "")
    if name not in QUANTITIES:
        raise ModelError(
            "uncertainty (--samples) summarises speed, threshold or simulate, as in uncertainty(spread.speed, model); "
            "for another verb, give it over=spread.sample(model, n)"
        )
    if keywords.pop("over", None) is not None:
        raise ModelError("uncertainty draws its own parameter sets, so it takes no over")
    options = SweepOptions(
        device=device, precision=precision, checkpoint=checkpoint, scheduler=scheduler, progress=progress
    )
    run = partial(verb, model, *arguments, **options, **keywords)
    return propagate(name, run, model, samples=samples, seed=seed, indices=indices, progress=bool(progress))

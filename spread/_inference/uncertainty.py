"""A verb run over sets drawn from `[uncertainty]`, and the quantiles and Sobol indices of its answers."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from spread._errors import ModelError
from spread._inference.sampling import Draws, as_columns, draw_parameters, refitted, sobol_points
from spread._inference.summaries import Indices, quantile_bounds, quantiles, sobol_indices
from spread._memory import require_memory
from spread._model.model import Model
from spread._model.sections.uncertainty import Bootstrap
from spread._status import Status
from spread._study.provenance import variable

_PROBABILITIES = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
# What is summarised for each verb. Sobol indices are of the first that the model has.
QUANTITIES = {
    "speed": ("speed", "speed_left", "growth_rate"),
    "simulate": ("speed", "final_total"),
    "threshold": ("threshold",),
}
_ANSWERED = (Status.OK, Status.NO_GROWTH, Status.ACCELERATING)


def propagate(
    name: str,
    run: Callable[..., xr.Dataset],
    model: Model,
    *,
    samples: int,
    seed: int | None,
    indices: bool,
    progress: bool,
) -> xr.Dataset:
    """`run(over=...)` calls the verb that is named `name`, with all its other arguments."""
    points = sobol_points(model, samples, seed)
    with_indices = indices and points.shape[1] > 1
    draws = [draw_parameters(model, half, progress) for half in points[: 1 + with_indices]]
    runs = run(over=_design(draws))
    answers = _answers(runs, name, model)
    if not answers:
        raise ModelError(f"uncertainty: {name} gives no single number for this model; use over=spread.sample(model, n)")

    result = runs.isel(set=slice(samples)).assign({k: v[:samples] for k, v in answers.items() if k not in runs})
    for each in result.data_vars.values():
        each.attrs["detail"] = 1
    main, values = next((key, answer.values) for key, answer in answers.items())
    failed = int(np.isnan(values[:samples]).sum())
    result["failed"] = variable((), failed, f"sets that gave no {main}", "sets")
    notes = [*filter(None, [runs.attrs.get("notes")]), *_sampling_notes(model, draws[0])]
    notes += _answer_notes(main, values[:samples])
    if name != "threshold" and main != "final_total":
        result["no_invasion"] = _probability_of_no_invasion(result, values[:samples], name)
    for key, answer in answers.items():
        result = result.assign(_quantiles(key, answer[:samples]))
    if with_indices:
        found = sobol_indices(values.reshape(-1, samples), main.replace("_", " "))
        result = result.assign(_labelled_indices(found, main)).assign_coords(source=list(draws[0]))
        notes += filter(None, [found.caution])
    seed = model._structure.scenario.run.seed if seed is None else int(seed)
    given = {"verb": name, "samples": int(samples), "seed": seed, "indices": bool(indices)}
    given = json.loads(runs.attrs["arguments"]) | given
    attrs = {"verb": "uncertainty", "quantity": main, "arguments": json.dumps(given), "notes": "\n".join(notes)}
    return result.assign_coords(probability=_PROBABILITIES).assign_attrs(attrs, answered=np.array(_ANSWERED, np.int8))


def _design(draws: list[Draws]) -> pd.DataFrame:
    """Sample A alone; or A, B, and A with each source in turn taken from B."""
    mixed = [draws[0] | {source: drawn} for other in draws[1:] for source, drawn in other.items()]
    blocks = [as_columns(block) for block in draws + mixed]
    size = sum(values.nbytes for block in blocks for values in block.values())
    require_memory(4 * size, "the sets for Sobol indices", "draw fewer, or do without the indices (--no-indices)")
    return pd.DataFrame({name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]})


def _answers(runs: xr.Dataset, verb: str, model: Model) -> dict[str, xr.Variable]:
    """Each quantity by set, with NaN wherever the set's status puts it in doubt."""
    offered = {str(key): each.variable for key, each in runs.data_vars.items()}
    if "final" in offered:
        final = offered["final"].mean("replicate") if "replicate" in offered["final"].dims else offered["final"]
        if not {"x", "y"} & set(final.dims):
            total = final.sum([dim for dim in final.dims if dim != "set"], skipna=False)
            offered["final_total"] = variable("set", total.values, "total density at the end")
    scenario = model._structure.scenario
    if verb == "speed" and not (scenario.kernels or scenario.diffusion):
        offered = {"growth_rate": offered["growth_rate"]}
    elif "speed_left" in offered and offered["speed_left"].equals(offered["speed"]):
        del offered["speed_left"]
    answered = np.isin(runs["status"].values, _ANSWERED)
    offered = {key: offered[key] for key in QUANTITIES[verb] if key in offered and offered[key].dims == ("set",)}
    return {key: each.copy(data=np.where(answered, each.values, np.nan)) for key, each in offered.items()}


def _probability_of_no_invasion(result: xr.Dataset, values: np.ndarray, verb: str) -> xr.Variable:
    """In `speed` only the status counts, since with drift a rightward speed of 0 or less may still invade leftwards."""
    stopped = (result["status"].values == Status.NO_GROWTH) | ((values <= 0) & (verb == "simulate"))
    known = ~np.isnan(values)
    return variable((), stopped[known].mean() if known.any() else np.nan, "share of answered sets that do not invade")


def _quantiles(key: str, answer: xr.Variable) -> dict[str, xr.Variable]:
    units, values = answer.attrs.get("units", ""), answer.values
    least, most = quantile_bounds(values, _PROBABILITIES)
    rest = {"units": units, "detail": not np.isnan(values).any()}
    return {
        f"{key}_quantile": variable("probability", quantiles(values, _PROBABILITIES), "among the answered sets", units),
        f"{key}_at_least": variable("probability", least, "the quantile if all failed sets are lowest", **rest),
        f"{key}_at_most": variable("probability", most, "the quantile if all failed sets are highest", **rest),
    }


def _labelled_indices(found: Indices, key: str) -> dict[str, xr.Variable]:
    descriptions = {
        "first_order": f"share of the variance of {key} that is due to this source alone",
        "total_effect": f"share of the variance of {key} in which this source has a part",
        "index_error": "standard error of the indices, from sampling",
    }
    return {
        name: variable("source", values, words, detail=bool(np.isnan(values).all()))
        for (name, words), values in zip(descriptions.items(), found[:3], strict=True)
    }


def _answer_notes(key: str, values: np.ndarray) -> Iterator[str]:
    failed, infinite = np.isnan(values), np.isinf(values)
    if failed.any():
        yield (
            f"{failed.sum():,} of {len(values):,} sets ({100 * failed.mean():.3g}%) failed. The summary is of the "
            "others; at_least and at_most bound each quantile whatever the failed sets would have given."
        )
    if infinite.any():
        yield f"The {key} is infinite in {infinite.sum():,} of {len(values):,} sets; they count in the quantiles."


def _sampling_notes(model: Model, draws: Draws) -> Iterator[str]:
    scenario = model._structure.scenario
    yield f"The uncertainty is only that of: {', '.join(draws)}."
    for source, entry in scenario.uncertainty.items():
        if not isinstance(entry, Bootstrap):
            continue
        if entry.distances is None:
            yield f"{source}: no resample goes past the longest distance seen, so the speeds are on the low side."
            continue
        fitted = refitted(scenario.kernels[source].type, entry.distances, np.zeros(1))[0]
        declared = [model.parameters.get(name, np.nan) for name in draws[source]]
        if not np.allclose(declared, fitted, rtol=0.01, atol=0):
            values = ", ".join(f"{name} = {value:.4g}" for name, value in zip(draws[source], fitted, strict=True))
            yield f"{source}: the sets lie round the fit to its distances ({values}), not round the scenario's values."

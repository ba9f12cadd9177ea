"""Parameters fitted to surveys by iteratively reweighted least squares.

It minimises Σ ((simulated − observed) / σ)², where σ is estimated for each observed quantity from its residuals.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, stats

from spread._errors import ModelError
from spread._inference.identifiability import Precision, cautions, estimate_precision
from spread._inference.prediction import Prediction, Predictor
from spread._inference.surveys import Surveys, read_surveys
from spread._model.model import Model
from spread._model.scenario import SCENARIO_FORMAT, to_json
from spread._status import Status
from spread._study.provenance import attributes, status_variable, variable
from spread._study.study import Study
from spread._sweep.options import SweepOptions

_MOST_ROUNDS = 8
_MOST_RUNS_PER_ROUND = 100
_TOLERANCE = 0.1  # in standard errors: the change between rounds at which the estimates have converged


class _Problem(NamedTuple):
    model: Model
    surveys: Surveys
    names: list[str]
    bounds: np.ndarray  # (2, parameter)
    in_logs: np.ndarray  # (observation,): whether its noise is lognormal
    device: str | None

    def predictor(self, values: np.ndarray) -> Predictor:
        return Predictor(self.model, self.surveys, dict(zip(self.names, values.tolist(), strict=True)), self.device)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The observations on the scale where their noise is normal."""
        with np.errstate(all="ignore"):
            return np.where(self.in_logs, np.log(values), values)

    def residuals(self, found: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their Jacobian. A failed run gives NaN, which makes the optimiser shorten its step."""
        with np.errstate(all="ignore"):
            jacobian = found.jacobian / np.where(self.in_logs, found.values, 1)[:, None]
        usable = np.isfinite(jacobian).all(axis=1) & (found.status not in (Status.INVALID, Status.BLOW_UP))
        return np.where(usable, self.scaled(found.values) - self.scaled(self.surveys.values), np.nan), jacobian

    def sum_by_quantity(self, values: np.ndarray) -> np.ndarray:
        """For each observation, the sum of `values` over all observations of the same quantity."""
        groups = np.unique(self.surveys.quantities, return_inverse=True)[1]
        return np.bincount(groups, values)[groups]

    def degrees_of_freedom(self, precision: Precision) -> np.ndarray:
        """Satterthwaite's, per parameter, since each quantity has its own estimate of variance."""
        residual_freedom = self.sum_by_quantity(1 - precision.leverages)
        inverse = np.array(
            [(part * self.sum_by_quantity(part) / residual_freedom).sum() for part in precision.variance_fractions]
        )
        return np.nan_to_num(1 / inverse, nan=1)


class _Fit(NamedTuple):
    values: np.ndarray
    found: Prediction
    noise: np.ndarray  # (observation,): the standard deviation of each one's quantity
    precision: Precision
    converged: bool


def fit_to_surveys(
    model: Model,
    observations: Any,
    parameters: Any,
    *,
    time: str | None,
    start: Any,
    noise: str,
    level: float,
    device: str | None,
) -> xr.Dataset:
    surveys = read_surveys(model._structure, observations, time, start)
    names, first, bounds = _start_and_bounds(model, parameters)
    in_logs = (surveys.quantities != "front") & (noise == "lognormal")
    if (surveys.values[in_logs] <= 0).any():
        raise ModelError("noise: lognormal needs densities above 0; leave out the zeros, or use normal")
    _require_enough(surveys, len(names))
    problem = _Problem(model, surveys, names, bounds, in_logs, device)
    fit = _fit(problem, first)
    arguments = {"parameters": names, "time": time, "start": start, "noise": noise, "level": level}
    return _labelled(problem, fit, level, arguments)


def _require_enough(surveys: Surveys, parameters: int) -> None:
    """A quantity that the fit could match exactly would seem to have no noise, and so would the estimates."""
    quantities, counts = np.unique(surveys.quantities, return_counts=True)
    if not counts.size:
        raise ModelError("observations: no record has both a time and a value")
    if counts.min() <= parameters:
        raise ModelError(
            f"observations: {parameters} parameter(s) need more than {counts.min()} value(s) of "
            f"{quantities[counts.argmin()]}, to tell its noise; observe more, fit fewer, or leave that column out"
        )


def _start_and_bounds(model: Model, parameters: Any) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names, the values to begin at, and the bounds."""
    listed = [parameters] if isinstance(parameters, str) else parameters
    ranges = dict(listed) if isinstance(listed, Mapping) else dict.fromkeys(listed)
    if not ranges:
        raise ModelError("parameters: name at least one to fit")
    model._structure.require_parameters(ranges, "parameters")
    first, bounds = [], []
    for name, given in ranges.items():
        if name not in model._structure.scalar_parameters:
            raise ModelError(f"parameters: {name} varies with density, place or time; fit the numbers in its formula")
        value = float(model.parameters[name])
        same_sign = (0 if value > 0 else -np.inf, 0 if value < 0 else np.inf)
        try:
            low, high = same_sign if given is None else map(float, given)
        except (TypeError, ValueError):
            raise ModelError(f"parameters: the range of {name} must be (low, high), not {given!r}") from None
        if not (low <= value <= high and low < high):
            raise ModelError(f"parameters: {name} begins at {value:g}, outside its range, {low:g} to {high:g}; set it")
        first.append(value)
        bounds.append((low, high))
    return list(ranges), np.array(first), np.transpose(bounds)


def _fit(problem: _Problem, values: np.ndarray) -> _Fit:
    """Each round plans the grid for the latest estimate, and weights each quantity by its latest residual variance."""
    observed = problem.scaled(problem.surveys.values)
    size = np.where(
        problem.in_logs,
        1,
        np.sqrt(problem.sum_by_quantity(observed**2) / problem.sum_by_quantity(np.ones(len(observed)))),
    )
    noise = size = np.where(size > 0, size, 1)
    for number in range(_MOST_ROUNDS):
        before, predictor = values, problem.predictor(values)
        values, found, converged = _least_squares(problem, predictor, values, noise)
        residuals, jacobian = problem.residuals(found)
        sizes = np.maximum(np.abs(values), np.abs(before)) + (values == 0)
        residual_freedom = problem.sum_by_quantity(1 - estimate_precision(jacobian, noise, sizes, size).leverages)
        noise = np.maximum(np.sqrt(problem.sum_by_quantity(residuals**2) / residual_freedom), 1e-9 * size)
        precision = estimate_precision(jacobian, noise, sizes, size)
        if number and (np.abs(values - before) <= np.maximum(_TOLERANCE * precision.errors, 1e-4 * sizes)).all():
            return _Fit(values, found, noise, precision, converged)
    return _Fit(values, found, noise, precision, converged=False)


def _least_squares(
    problem: _Problem, predictor: Predictor, first: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, Prediction, bool]:
    units = np.where(first == 0, 1, np.abs(first))
    predict = lru_cache(4)(lambda *point: predictor(np.array(point) * units))
    _check_start_is_finite(problem, predict(*first / units))
    found = optimize.least_squares(
        lambda point: problem.residuals(predict(*point))[0] / noise,
        first / units,
        lambda point: problem.residuals(predict(*point))[1] * units / noise[:, None],
        bounds=tuple(problem.bounds / units),
        gtol=1e-12,
        max_nfev=_MOST_RUNS_PER_ROUND,
    )
    return found.x * units, predict(*found.x), bool(found.success)


def _check_start_is_finite(problem: _Problem, found: Prediction) -> None:
    for at in np.flatnonzero(~np.isfinite(problem.residuals(found)[0]))[:1]:
        quantity, time = problem.surveys.quantities[at], problem.surveys.times[at]
        fault = f"its {quantity} at time {time:g} is {found.values[at]:g}"
        if found.status in (Status.INVALID, Status.BLOW_UP):
            fault = found.status.advice
        elif quantity == "front" and np.isnan(found.values[at]):
            fault = f"nothing reaches the threshold of [front] at time {time:g}"
        elif np.isfinite(problem.scaled(found.values)[at]):
            fault += ", and has no derivative"
        raise ModelError(f"fit_parameters: the search cannot begin at the model's values ({fault}); set others")


def _status_and_notes(problem: _Problem, fit: _Fit) -> tuple[Status, list[str]]:
    notes, space = list(cautions(problem.names, fit.precision)), problem.model._structure.scenario.space
    errors = np.where(np.isfinite(fit.precision.errors), fit.precision.errors, 0)
    at_bound = np.abs(problem.bounds - fit.values).min(axis=0) <= np.maximum(1e-3 * errors, 1e-7 * np.abs(fit.values))
    for name in np.array(problem.names)[at_bound]:
        notes.append(f"{name} is at an end of its range, where standard errors do not hold; give it a wider range.")
    if not fit.converged:
        notes.append("The search did not settle; begin nearer the answer, or give [space] a finer grid.")
    is_bounded_habitat = space and space.bounds and "front" not in problem.surveys.quantities
    if fit.found.status == Status.NOT_CONVERGED or (fit.found.status == Status.HIT_BOUNDARY and not is_bounded_habitat):
        return fit.found.status, notes
    is_sound = fit.converged and np.isfinite(fit.precision.errors).all() and not at_bound.any()
    return Status.OK if is_sound else Status.NOT_CONVERGED, notes


def _is_autocorrelated(problem: _Problem, fit: _Fit) -> bool:
    """Whether the residuals, in order of time and place, have a large and significant lag-1 autocorrelation."""
    surveys, residuals = problem.surveys, problem.residuals(fit.found)[0] / fit.noise
    places = [np.unique(place.astype(str) if place.dtype == object else place, return_inverse=True)[1]
              for place in surveys.places.values()]  # fmt: skip
    ordered = residuals[np.lexsort([*places, surveys.times, surveys.quantities])]
    return bool(ordered[1:] @ ordered[:-1] > max(3 / np.sqrt(len(ordered)), 0.3) * len(ordered))


def _labelled(problem: _Problem, fit: _Fit, level: float, arguments: dict[str, Any]) -> xr.Dataset:
    surveys, errors, (status, notes) = problem.surveys, fit.precision.errors, _status_and_notes(problem, fit)
    if _is_autocorrelated(problem, fit):
        notes.append("The misses run in streaks: the model, or this optimum, is wrong, and the errors are too small.")
    notes += [*surveys.notes, f"Intervals are {100 * level:.4g}%, for independent {arguments['noise']} errors."]
    margins = stats.t.ppf((1 + level) / 2, problem.degrees_of_freedom(fit.precision)) * errors
    low, high = np.maximum(fit.values - margins, problem.bounds[0]), np.minimum(fit.values + margins, problem.bounds[1])
    quantities, firsts = np.unique(surveys.quantities, return_index=True)
    pairs, one_alone = ("parameter", "other"), len(errors) == 1
    variables = {
        "estimate": variable("parameter", fit.values, "least-squares estimate"),
        "standard_error": variable("parameter", errors, "infinite if the observations do not fix the parameter"),
        "low": variable("parameter", low, "of the confidence interval"),
        "high": variable("parameter", high, "of the confidence interval"),
        "correlation": variable(pairs, fit.precision.correlation, "between the estimates", detail=one_alone),
        "noise_sd": variable("quantity", fit.noise[firsts], "standard deviation of the noise; of logs, if lognormal"),
        "observed": variable("observation", surveys.values, "the values that were fitted", detail=True),
        "fitted": variable("observation", fit.found.values, "the model's values at the estimate", detail=True),
        "status": status_variable(status),
    }
    fitted = problem.model.with_parameters(**dict(zip(problem.names, fit.values.tolist(), strict=True)))
    study = Study("fit_parameters", fitted, None, SweepOptions(device=problem.device))
    coords: dict[str, Any] = {"parameter": problem.names, "other": problem.names, "quantity": quantities}
    coords["observed_quantity"] = ("observation", surveys.quantities)
    coords["time"] = ("observation", surveys.times, {"units": study.units("{time}")})
    coords |= {dim: ("observation", at.astype(str) if at.dtype == object else at) for dim, at in surveys.places.items()}
    attrs = attributes("fit_parameters", fitted.title, notes, arguments) | {"device": study.platform}
    return xr.Dataset(variables, coords, attrs | {"scenario": to_json({"format": SCENARIO_FORMAT, **fitted.to_dict()})})

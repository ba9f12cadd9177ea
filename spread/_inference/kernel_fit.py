"""Families of kernels fitted to distances, and ranked by AIC = 2·(number of parameters) − 2·ln L."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spread._errors import ModelError, unknown
from spread._inference.kernel_toml import KERNEL_NAME, as_toml, kernel_sections
from spread._inference.likelihood import Likelihood, censoring_distance, require_enough
from spread._io.tables.distances import Distances
from spread._io.tables.units import length_unit
from spread._model.names import matching
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.kernels.distance_laws import LAWS
from spread._status import Status
from spread._study.provenance import attributes, status_variable, variable

_AIC_MARGIN = 2  # a difference in AIC below this does not choose between families
_KS_CRITICAL_VALUE = 1.36  # divided by √n, the Kolmogorov-Smirnov test's critical distance at the 5% level


class _Fitted(NamedTuple):
    family: str
    values: dict[str, float]
    errors: dict[str, float]
    log_likelihood: float
    at_limit: bool

    @property
    def aic(self) -> float:
        return 2 * len(self.values) - 2 * self.log_likelihood

    @property
    def is_fat(self) -> bool:
        return bool(LAWS[self.family].is_fat(*self.values.values()))

    def survival(self, distances: np.ndarray) -> np.ndarray:
        return LAWS[self.family].survival(distances, *self.values.values())

    def density(self, distances: np.ndarray) -> np.ndarray:
        return np.exp(LAWS[self.family].log_density(distances, *self.values.values()))

    @property
    def text(self) -> str:
        errors = {key: "" if np.isnan(error) else f" (se {error:.2g})" for key, error in self.errors.items()}
        return ", ".join(f"{key} {value:.4g}{errors[key]}" for key, value in self.values.items())


def rank_kernels(data: Distances, families: Iterable[str] | None, file: str | Mapping[str, Any]) -> xr.Dataset:
    families = _families(families)
    require_enough(data.values)
    tried = {family: _fit(family, data.values) for family in families}
    fits = sorted((fit for fit in tried.values() if fit), key=lambda fit: fit.aic)
    if not fits:
        raise ModelError(f"the likelihood of {', '.join(families)} has no maximum for these distances; try others")
    block = as_toml(kernel_sections(KERNEL_NAME, fits[0].family, fits[0].values, file))
    notes = [f"{family}: its likelihood has no maximum, so it is left out." for family in tried if not tried[family]]
    notes += [*_data_notes(data), *_fit_notes(fits, data.values)]
    notes += ["", "To paste into a scenario (if it has a [parameters] table, add the values to that):", "", block]
    title = f"Kernels fitted to {len(data.values):,} distances"
    attrs = attributes("fit_kernels", title, notes, {"families": families}) | {"block": block}
    return _labelled(fits, data).assign_attrs(attrs)


def _families(given: Iterable[str] | None) -> list[str]:
    names = list(LAWS if given is None else [given] if isinstance(given, str) else given) or list(LAWS)
    for name in names:
        if name == "empirical":
            raise ModelError("families: an empirical kernel is the distances themselves, so there is nothing to fit")
        if not matching(str(name), LAWS):
            raise ModelError(f"families: {unknown('family', name, LAWS)}")
    return list(dict.fromkeys(str(matching(name, LAWS)) for name in names))


def _fit(family: str, distances: np.ndarray) -> _Fitted | None:
    likelihood = Likelihood(family, distances, censoring_distance(distances))
    fit = likelihood.maximum()
    if not np.isfinite(fit.values).all():
        return None
    values, errors = (
        dict(zip(CATALOGUE[family].keys, numbers.tolist(), strict=True))
        for numbers in (fit.values, likelihood.standard_errors(fit))
    )
    return _Fitted(family, values, errors, likelihood(fit.values), fit.at_limit)


def _data_notes(data: Distances) -> Iterable[str]:
    if data.missing:
        yield f"{data.missing:,} record(s) had no distance, and were left out."
    if zeros := np.count_nonzero(data.values == 0):
        yield (
            f"{zeros:,} distance(s) of 0 were taken as less than {censoring_distance(data.values):g}. "
            "If those individuals never moved, fit the others, and use a mixture with stay."
        )


def _fit_notes(fits: list[_Fitted], distances: np.ndarray) -> Iterable[str]:
    best = fits[0]
    for fit in fits:
        if fit.at_limit:
            yield f"{fit.family}: {list(fit.values)[-1]} is at the limit of the search, so it has no standard errors."
    thin = next((fit for fit in fits if not fit.is_fat), None)
    if best.is_fat:
        yield (
            f"The best fit, {best.family}, is fat-tailed: its front would accelerate, and has no one speed."
            + (f" The best with a speed is {thin.family}, {thin.aic - best.aic:.1f} behind in AIC." if thin else "")
            + (f" Fit it alone (--families {thin.family}) for its block." if thin else "")
        )
    if rivals := [fit for fit in fits[1:] if fit.aic - best.aic < _AIC_MARGIN]:
        named = ", ".join(fit.family + " (fat-tailed)" * fit.is_fat for fit in rivals)
        yield f"About as good as the best: {named}. The speed depends on the tail, so compare theirs."
    if _kolmogorov_smirnov_distance(best, distances) > _KS_CRITICAL_VALUE / np.sqrt(len(distances)):
        yield "Even the best fits poorly. Look at the figure: the distances may be rounded, or of two kinds."
    yield (
        f"An empirical kernel stops at the longest distance seen, {distances.max():g}, "
        "so it understates the tail, and with it the speed."
    )


def _kolmogorov_smirnov_distance(fit: _Fitted, distances: np.ndarray) -> float:
    """The survival functions are compared halfway between the observed distances, which allows for rounding."""
    seen, counts = np.unique(distances, return_counts=True)
    return float(np.abs(fit.survival((seen[1:] + seen[:-1]) / 2) - (1 - counts.cumsum()[:-1] / len(distances))).max())


def _labelled(fits: list[_Fitted], data: Distances) -> xr.Dataset:
    unit = length_unit(data.header) or ""
    keys = list(dict.fromkeys(key for fit in fits for key in fit.values))
    aic, longest = np.array([fit.aic for fit in fits]), data.values.max()
    weights = np.exp((aic[0] - aic) / 2)
    along = np.union1d(
        np.linspace(0, 1.5 * longest, 121)[1:], np.geomspace(censoring_distance(data.values), longest, 80)
    )
    by_key, by_distance = ("family", "parameter"), ("family", "distance")
    estimates = [[fit.values.get(key, np.nan) for key in keys] for fit in fits]
    errors = [[fit.errors.get(key, np.nan) for key in keys] for fit in fits]
    densities, survivals = [fit.density(along) for fit in fits], [fit.survival(along) for fit in fits]
    variables = {
        "aic": variable("family", aic, "Akaike's information criterion", detail=True),
        "delta_aic": variable("family", aic - aic[0], "AIC above that of the best"),
        "weight": variable("family", weights / weights.sum(), "Akaike weight", detail=True),
        "log_likelihood": variable("family", [fit.log_likelihood for fit in fits], "at its maximum"),
        "fat_tailed": variable("family", [fit.is_fat for fit in fits], "whether its front would accelerate"),
        "fitted": variable("family", [fit.text for fit in fits], "the estimates and standard errors, in words"),
        "estimate": variable(by_key, estimates, "maximum likelihood estimate", detail=True),
        "standard_error": variable(by_key, errors, "from the likelihood's curvature", detail=True),
        "density": variable(by_distance, densities, "probability density of the distance", detail=True),
        "survival": variable(by_distance, survivals, "share that goes further", detail=True),
        "observed": variable("individual", data.values, "the distances that were fitted", unit, detail=True),
        "status": status_variable(Status.OK),
    }
    coords = {
        "family": [fit.family for fit in fits],
        "parameter": keys,
        "distance": ("distance", along, {"units": unit}),
    }
    return xr.Dataset(variables, coords)

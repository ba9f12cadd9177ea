"""Probability distributions of parameters: the usual ones in an ecologist's terms, and all of SciPy's."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from spread._errors import ModelError, unknown
from spread._model.section import Section

ScipyForm = tuple[str, dict[str, float]]


def _lognormal(mean: float, sd: float) -> ScipyForm:
    variance = math.log1p((sd / mean) ** 2)
    return "lognorm", {"s": math.sqrt(variance), "scale": mean * math.exp(-variance / 2)}


def _beta(mean: float, sd: float) -> ScipyForm:
    if not sd**2 < mean * (1 - mean):
        raise ModelError("a beta distribution needs a mean between 0 and 1, and sd below sqrt(mean * (1 - mean))")
    size = mean * (1 - mean) / sd**2 - 1
    return "beta", {"a": mean * size, "b": (1 - mean) * size}


def _triangular(low: float, mode: float, high: float) -> ScipyForm:
    if not low <= mode <= high:
        raise ModelError("mode must lie between low and high")
    return "triang", {"c": (mode - low) / (high - low), "loc": low, "scale": high - low}


# For each type, the sets of keys that it accepts, and how each set converts to SciPy's arguments.
_FORMS: dict[str, dict[tuple[str, ...], Callable[..., ScipyForm]]] = {
    "normal": {("mean", "sd"): lambda mean, sd: ("norm", {"loc": mean, "scale": sd})},
    "lognormal": {
        ("mean", "sd"): _lognormal,
        ("meanlog", "sdlog"): lambda meanlog, sdlog: ("lognorm", {"s": sdlog, "scale": math.exp(meanlog)}),
    },
    "uniform": {("low", "high"): lambda low, high: ("uniform", {"loc": low, "scale": high - low})},
    "loguniform": {("low", "high"): lambda low, high: ("loguniform", {"a": low, "b": high})},
    "triangular": {("low", "mode", "high"): _triangular},
    "beta": {("mean", "sd"): _beta, ("a", "b"): lambda a, b: ("beta", {"a": a, "b": b})},
    "gamma": {
        ("mean", "sd"): lambda mean, sd: ("gamma", {"a": (mean / sd) ** 2, "scale": sd**2 / mean}),
        ("shape", "scale"): lambda shape, scale: ("gamma", {"a": shape, "scale": scale}),
    },
}
_MAY_BE_NEGATIVE = {
    "normal": ("mean",),
    "lognormal": ("meanlog",),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
}
_LIMITS = ("low", "high")


class Distribution(Section):
    """`{ type = "normal", mean = 4, sd = 1 }`. With `low` or `high`, any distribution is truncated there."""

    type: str
    arguments: dict[str, float]  # every key but `type`

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        """The keys depend on the type, so they are gathered here and checked once it is known."""
        if not isinstance(given, Mapping) or "type" not in given:
            raise ModelError('expected a distribution with its type, as { type = "normal", mean = 4, sd = 1 }')
        arguments = {key: value for key, value in given.items() if key != "type"}
        for key, value in arguments.items():
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise ModelError(f"{key} must be a finite number, not {value!r:.60}")
        return {"type": given["type"], "arguments": arguments}

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if not self.arguments.get("low", -math.inf) < self.arguments.get("high", math.inf):
            raise ModelError("low must be less than high")
        try:
            self.scipy_form()
        except OverflowError:
            raise ModelError("its numbers are too large to compute with") from None
        if self.limits != (-math.inf, math.inf):
            self.quantile(np.array([0.5]))
        return self

    def _own_keys(self) -> tuple[str, ...] | None:
        """The keys of the form in `_FORMS` that was given, if any."""
        given = set(self.arguments)
        return next((keys for keys in _FORMS.get(self.type, ()) if set(keys) <= given <= {*keys, *_LIMITS}), None)

    @property
    def limits(self) -> tuple[float, float]:
        """Where the distribution of `scipy_form` is truncated: infinite where it is not."""
        cuts = {key: value for key, value in self.arguments.items() if key not in (self._own_keys() or ())}
        if self.type == "randint":  # the one distribution of SciPy's whose own arguments have these names
            cuts = {}
        return cuts.get("low", -math.inf), cuts.get("high", math.inf)

    def scipy_form(self) -> ScipyForm:
        """The name in `scipy.stats` and its keyword arguments, before truncation to `limits`."""
        keys = self._own_keys()
        if keys is None:
            return self._as_given_to_scipy()
        for key in keys:
            if self.arguments[key] <= 0 and key not in _MAY_BE_NEGATIVE.get(self.type, ()):
                raise ModelError(f"{key} must be positive in a {self.type} distribution")
        return _FORMS[self.type][keys](*(self.arguments[key] for key in keys))

    def _as_given_to_scipy(self) -> ScipyForm:
        from scipy import stats

        families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)}
        takes = ", or ".join(" and ".join(keys) for keys in _FORMS.get(self.type, ()))
        if self.type not in families and not takes:
            raise ModelError(unknown("distribution", self.type, [*_FORMS, *families]))
        family = families.get(self.type)
        shapes = family.shapes.split(", ") if family and family.shapes else []
        optional = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
        arguments = {k: v for k, v in self.arguments.items() if k in shapes or k not in _LIMITS}
        if not family or not set(shapes) <= set(arguments) <= {*shapes, *optional} or (takes and not arguments):
            takes = takes or ", ".join([*shapes, *(f"perhaps {key}" for key in optional)])
            raise ModelError(f"a {self.type} distribution takes {takes}; it has {', '.join(self.arguments) or 'none'}")
        if np.isnan(family.support(**arguments)).any():
            raise ModelError(f"scipy.stats.{self.type} does not allow these values")
        return self.type, arguments

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative distribution function, at the probabilities `u`."""
        from scipy import stats

        name, arguments = self.scipy_form()
        frozen, (low, high) = getattr(stats, name)(**arguments), self.limits
        below = math.ceil(low) - 1 if math.isfinite(low) and hasattr(frozen, "pmf") else low
        start, stop = frozen.cdf(below), frozen.cdf(high)
        if not stop - start > 1e-6:
            raise ModelError("almost none of the distribution lies between low and high")
        tiny = np.finfo(float).epsneg  # 0 and 1 themselves would give infinities
        return np.clip(frozen.ppf(np.clip(start + np.asarray(u, float) * (stop - start), tiny, 1 - tiny)), low, high)

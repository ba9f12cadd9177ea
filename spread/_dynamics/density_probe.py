"""How a model's rates depend on density, found by trying its formulas at many densities.

The trial densities follow the model's own, so that the unit of density changes no answer. A coarse scan over 120
powers of ten finds where a rate starts to change, and a fine scan covers the 17 powers of ten around that. A formula
with a step or a corner is also tried near each constant that it holds.

All of this works in NumPy and in JAX. The trial densities lie along the last axis, against which the values in a
scope must broadcast.
"""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spread._errors import ModelError
from spread._model.densities import at_density
from spread._model.formula import CALLABLE_MARK, Formula, parse
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.structure import Structure

_COARSE = 10.0 ** np.arange(-60, 61, 8)
_FINE = 10 ** (np.arange(-27, 25) / 3)
_FACTORS_NEAR_CONSTANTS = np.array([0.1, 0.5, 0.999, 1.001, 2])
_LEAST_RELATIVE_CHANGE = 0.01  # a smaller change in a rate counts as none
_RARE_STAGE_RATIO = 0.01  # the density of the other stages, relative to the one that is common
_STEP = re.compile(rf"[<>]|\b(?:floor|mod)\b|{CALLABLE_MARK}")
_STEP_OR_CORNER = re.compile(rf"{_STEP.pattern}|\b(?:min|max|abs)\b")

# The values of one or more rates in a scope that holds densities.
Rates = Callable[[Scope], Sequence[Any]]


def _float_info(scope: Scope) -> Any:
    return np.finfo(scope.xp.asarray(1.0).dtype)


def _concatenate(xp: Any, parts: Sequence[Any]) -> Any:
    """Concatenate along the last axis, broadcasting the others."""
    outer = np.broadcast_shapes(*(np.shape(part)[:-1] for part in parts))
    return xp.concatenate([xp.broadcast_to(part, (*outer, part.shape[-1])) for part in parts], axis=-1)


def stage_mixes(structure: Structure, used: frozenset[str]) -> Iterator[dict[str, float]]:
    """The proportions in which to try the stages, for formulas that use these names.

    They are each named stage alone, each with the others rare, and all at equal density. The stages that
    enter only through `total` are treated as one.
    """
    named = [stage for stage in structure.stages if stage in used]
    groups = len(named) + ("total" in used and len(named) < len(structure.stages))
    mixes = np.eye(max(groups, 1))
    if groups > 1:
        mixes = np.vstack([mixes, np.maximum(mixes, _RARE_STAGE_RATIO), np.ones(groups)])
    for mix in mixes:
        yield dict(zip(named, mix.tolist(), strict=False)) | {"total": float(mix.sum())}


class Trial(NamedTuple):
    """The values of one rate, with the stages in one set of proportions."""

    rare: Any  # (..., 1): its value in a rare population
    values: Any  # (..., trial densities)


def trials(
    structure: Structure,
    scope: Scope,
    entries: Sequence[ScopedFormula],
    rates: Rates,
    rare_rates: Callable[[dict[str, float]], Sequence[Any]],
    stages: Sequence[str] = (),
) -> Iterator[Trial]:
    """Try `rates`, which are computed from the formulas `entries`. `rare_rates` gives them for a rare mix of stages.

    The mixes hold the stages that the formulas name, and any other `stages`.
    """
    xp, largest = scope.xp, _float_info(scope).max ** 0.5
    coarse = _COARSE[(largest > _COARSE) & (1 / largest < _COARSE)]
    fixed = xp.asarray(coarse)
    if any(_STEP_OR_CORNER.search(formula.text) for formula in structure.formulas_behind(*entries)):
        multiples = xp.asarray(_FACTORS_NEAR_CONSTANTS, float)
        beside = [xp.abs(number) * multiples for number in structure.numbers_in(scope, *entries)]
        fixed = _concatenate(xp, [fixed, *(xp.where(one > 0, one, 1) for one in beside)])
    for mix in stage_mixes(structure, structure.depends_on(*entries).union(stages)):

        def at(densities: Any, mix: dict[str, float] = mix) -> list[Any]:
            crowded = scope.where({name: share * densities for name, share in mix.items()})
            return [rate + 0 * densities for rate in rates(crowded)]

        rare, first = [xp.atleast_1d(rate) for rate in rare_rates(mix)], at(fixed)
        changed = (_has_changed(xp, *pair) for pair in zip(rare, first, strict=True))
        onset = xp.where(functools.reduce(xp.logical_or, changed), fixed, xp.inf).min(axis=-1, keepdims=True)
        second = at(xp.where(xp.isfinite(onset), onset, 1e4) * xp.asarray(_FINE, float))
        for own, *values in zip(rare, first, second, strict=True):
            yield Trial(own, _concatenate(xp, values))


def _has_changed(xp: Any, rare: Any, values: Any) -> Any:
    """Where `values` differ from the rare rate or, if that is zero, are near their maximum."""
    size = xp.where(xp.isfinite(values), xp.abs(values), 0)
    is_near_greatest = (size > 0) & (size >= (1 - _LEAST_RELATIVE_CHANGE) * size.max(axis=-1, keepdims=True))
    return xp.where(
        xp.abs(rare) > 0, ~(xp.abs(values - rare) <= _LEAST_RELATIVE_CHANGE * xp.abs(rare)), is_near_greatest
    )


def trials_of_sum(structure: Structure, scope: Scope, entries: Sequence[ScopedFormula]) -> Iterator[Trial]:
    """Try the sum of some formulas. `scope` holds the densities of a rare population."""

    def summed(scope: Scope) -> list[Any]:
        return [sum(map(scope, entries))]

    return trials(structure, scope, entries, summed, lambda _: summed(scope))


def is_unbounded_when_rare(structure: Structure, scope: Scope, rate: Callable[[Scope], Any]) -> Any:
    """Whether a rate per individual keeps rising as density falls to zero, as in Gompertz growth. Shaped (..., 1)."""
    densities = float(_float_info(scope).tiny) ** np.array([0.3, 0.6, 0.9])
    values = rate(at_density(structure, scope, densities)) + 0 * densities
    rare, rarer, rarest = values[..., :1], values[..., 1:2], values[..., 2:]
    # The increments of a rate that has a limit shrink geometrically. Those of a logarithm stay the same.
    return (rarer - rare > 1e-3 * abs(rare)) & ((rarest - rarer > (rarer - rare) / 2) | (rarest == np.inf))


def _summed_rates(structure: Structure) -> Iterator[list[ScopedFormula]]:
    """The rates that depend on density. Those that share a kernel and a pair of stages act only through their sum."""
    assert structure.scenario.lifecycle is not None
    for route in structure.scenario.lifecycle.routes:
        pairs: dict[tuple[int, int], list[ScopedFormula]] = {}
        for term in route.terms:
            if structure.depends_on(term.rate) & structure.densities:
                pairs.setdefault((term.target, term.source), []).append(term.rate)
        yield from pairs.values()


def rises_with_density(structure: Structure, scope: Scope) -> Any:
    """Whether some rate of a life cycle exceeds its value at zero density: an Allee effect. Shaped (..., 1).

    `scope` holds zero densities. A negative inflow also counts, as its per capita effect is greatest when rare.
    """
    xp, lifecycle = scope.xp, structure.scenario.lifecycle
    assert lifecycle is not None
    found = [xp.atleast_1d(scope(entry) < 0) for entry in lifecycle.inflow.values()]
    for entry in (*lifecycle.inflow.values(), *lifecycle.ceiling.values()):
        # These are amounts, not rates. If one rises from zero with density, the matrix at zero density misses it.
        if structure.depends_on(entry) & structure.densities:
            found += [(rare == 0) & (values != 0) for rare, values in trials_of_sum(structure, scope, [entry])]
    for entries in _summed_rates(structure):
        found += _rises(structure, scope, entries)
    return functools.reduce(xp.logical_or, (one.any(axis=-1, keepdims=True) for one in found), xp.zeros(1, bool))


def names_behind_rise(structure: Structure) -> frozenset[str]:
    """Every name on which the answer of `rises_with_density` may depend."""
    lifecycle = structure.scenario.lifecycle
    assert lifecycle is not None
    ceilings = (entry for entry in lifecycle.ceiling.values() if structure.depends_on(entry) & structure.densities)
    rates = (entry for entries in _summed_rates(structure) for entry in entries)
    return structure.depends_on(*lifecycle.inflow.values(), *ceilings, *rates)


def _rises(structure: Structure, scope: Scope, entries: Sequence[ScopedFormula]) -> Iterator[Any]:
    """For each mix of stages, whether the sum of some rates exceeds its rare value at any trial density.

    Of a product a·g(n), only g is tried. Under `vmap` that is done once for all the sets that differ only in a.
    """
    xp, factors = scope.xp, _split_off_density(structure, entries[0].formula) if len(entries) == 1 else None
    coefficient, varying = (scope(factors[0]), [factors[1]]) if factors else (1.0, [entry.formula for entry in entries])

    def summed(scope: Scope) -> list[Any]:
        return [sum(map(scope, varying))]

    for rare, values in trials(structure, scope, entries, summed, lambda _: summed(scope)):
        round_off = 64 * _float_info(scope).eps * xp.abs(rare)
        yield (coefficient > 0) & (values > rare + round_off).any(axis=-1, keepdims=True)
        if factors:
            yield (coefficient < 0) & (values < rare - round_off).any(axis=-1, keepdims=True)


def _split_off_density(structure: Structure, formula: Formula) -> tuple[Formula, Formula] | None:
    """If a formula is a product, the product of the factors that do not depend on density, and that of the others."""
    factors, depth = ["*"], 0
    for token in re.findall(r"\*\*|.", formula.text, re.DOTALL):
        depth += (token == "(") - (token == ")")
        if depth == 0 and token in "+-<>=!":
            return None
        if depth == 0 and token in ("*", "/"):
            factors.append("")
        factors[-1] += token
    constant, varying = "1", "1"
    for factor in factors:
        if structure.depends_on(parse(factor[1:].strip())) & structure.densities:
            varying += factor
        else:
            constant += factor
    try:
        return None if constant == "1" else (parse(constant), parse(varying))
    except ModelError:  # the numbers, taken alone, overflow or divide by zero
        return None


def jumps_with_density(structure: Structure, scope: Scope) -> Any:
    """Whether a rate of a life cycle jumps at some density above zero. Shaped (..., 1).

    The interval over which a rate changes most is narrowed a million times. Only a jump keeps its size.
    """
    xp, found = scope.xp, scope.xp.zeros(1, bool)
    for entries in _summed_rates(structure):
        if not any(_STEP.search(formula.text) for formula in structure.formulas_behind(*entries)):
            continue
        densities, changes = xp.asarray(10 ** (np.arange(-120, 121) / 3), float), []
        for _ in range(5):
            values = xp.nan_to_num(_evaluate_sum(entries, at_density(structure, scope, densities)) + 0 * densities)
            steps = xp.abs(xp.diff(values))
            at = steps.argmax(axis=-1, keepdims=True)
            low, high = _take_last_axis(xp, densities, at), _take_last_axis(xp, densities, at + 1)
            densities = low + (high - low) * np.linspace(0, 1, 33)
            changes.append(_take_last_axis(xp, steps, at))
        found = found | (changes[-1] > _LEAST_RELATIVE_CHANGE * changes[0])
    return found


def _take_last_axis(xp: Any, array: Any, index: Any) -> Any:
    return xp.take_along_axis(xp.broadcast_to(array, (*index.shape[:-1], array.shape[-1])), index, axis=-1)


def crowding_density(structure: Structure, scope: Scope, near: Any) -> Any:
    """The lowest density at which crowding is strong, or infinity. Shaped (..., 1).

    That is a ceiling; or where a rate of a life cycle, or a pulse, has fallen half way; or where a population
    of `[growth]` stops growing. Densities within 30 powers of ten of `near` are searched.
    """
    xp, scenario, count = scope.xp, structure.scenario, len(structure.stages)
    decades = min(30, int(np.log10(_float_info(scope).max) / 3))
    totals = near * 10 ** (np.arange(-3 * decades, 3 * decades + 1) / 3)

    def at(total: Any) -> Scope:
        return at_density(structure, scope, total / count)

    def density_at_decline(rate: Callable[[Scope], Any], to_zero: bool) -> Any:
        found = _density_at_decline(xp, lambda total: rate(at(total)) + 0 * total, totals, to_zero)
        return found if to_zero else xp.where(is_unbounded_when_rare(structure, scope, rate), xp.inf, found)

    found = [xp.full(1, xp.inf)]
    if scenario.lifecycle:
        found += [
            density_at_decline(functools.partial(_evaluate_sum, entries), to_zero=False)
            for entries in _summed_rates(structure)
        ]
        ceilings = (at(0.0)(entry) for entry in scenario.lifecycle.ceiling.values())
        found += [xp.where(ceiling > 0, ceiling, xp.inf) for ceiling in ceilings]
    elif scenario.growth:
        found += [
            density_at_decline(functools.partial(per_capita, [entry]), to_zero=True)
            for entry in scenario.growth.values()
        ]
        found += [
            density_at_decline(functools.partial(per_capita, list(p.changes.values())), False) for p in scenario.pulses
        ]
    return functools.reduce(xp.minimum, found)


def _evaluate_sum(entries: Sequence[ScopedFormula], scope: Scope) -> Any:
    return sum(map(scope, entries))


def per_capita(entries: Sequence[ScopedFormula], scope: Scope) -> Any:
    """The sum of some formulas of `[growth]`, per individual, as if the densities in `scope` had always held."""
    steady = scope.where({lag.key: scope[lag.stage] for entry in entries for lag in entry.formula.lags})
    return _evaluate_sum(entries, steady) / scope["total"]


def _density_at_decline(xp: Any, rate: Callable[[Any], Any], densities: Any, to_zero: bool) -> Any:
    """The density at which a rate, past its peak, has fallen half way to its minimum. `densities` ascend.

    With `to_zero`, it is where the rate reaches zero; or, for a rate that is always negative, where it has doubled.
    """
    values = xp.nan_to_num(rate(densities), nan=0, posinf=0)
    peak = values.max(axis=-1, keepdims=True)
    is_past_peak = xp.arange(values.shape[-1]) > values.argmax(axis=-1, keepdims=True)
    least = xp.where(is_past_peak, values, peak).min(axis=-1, keepdims=True)
    level = peak - xp.abs(peak) if to_zero else (peak + xp.maximum(least, 0)) / 2
    starts_flat = xp.abs(values[..., 1:2] - peak) < _LEAST_RELATIVE_CHANGE * xp.abs(peak)
    falls = (
        ((peak > 0) | (starts_flat & to_zero))
        & (least <= level)
        & (least < peak - _LEAST_RELATIVE_CHANGE * xp.abs(peak))
    )
    is_below = is_past_peak & (values <= level)
    for refinements_left in (2, 1, 0):
        after = xp.maximum(is_below.argmax(axis=-1, keepdims=True), 1)
        low, high = _take_last_axis(xp, densities, after - 1), _take_last_axis(xp, densities, after)
        if refinements_left:
            densities = low + (high - low) * np.linspace(0, 1, 65)
            values = rate(densities)
            is_below = ~(values > level) | (np.arange(65) == 64)
    above, below = _take_last_axis(xp, values, after - 1), _take_last_axis(xp, values, after)
    share = xp.clip(xp.nan_to_num((above - level) / (above - below)), 0, 1)
    return xp.where(falls, low + (high - low) * share, xp.inf)

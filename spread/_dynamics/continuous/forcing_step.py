"""The longest time step that resolves the forcing, found by evaluating the formulas of `t` at many times.

A Runge-Kutta error estimate cannot see a short season that falls between its stages, so error control would miss it.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from spread._dynamics.continuous.equations import find_lags, migration_period
from spread._errors import ModelError
from spread._model.densities import with_densities
from spread._model.section import ScopedFormula
from spread._model.structure import Structure
from spread._space.network import patch_count
from spread._study.study import Study

_LEAST_STEPS, _TRIAL_TIMES = 2**10, 2**18
_STRETCH = 1.0012345  # prevents aliasing between the trial times and a round period
_MOST_TRIED_IN_FULL = 8  # with more sets or places than this, only the extremes are tried


class _RecordingNumpy:
    """A NumPy proxy that inspects each intermediate array, to find a short peak in one term that the sum would hide."""

    def __init__(self) -> None:
        self.longest_stride, self._seen = _TRIAL_TIMES // _LEAST_STEPS, set[float]()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments: self.record(getattr(np, name)(*arguments))

    def record(self, values: Any) -> Any:
        if np.ndim(values):
            series = np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0)
            if (total := float(series.sum())) not in self._seen:
                self._seen.add(total)
                self.longest_stride = _longest_stride(series, self.longest_stride)
        return values


def _longest_stride(series: np.ndarray, most: int) -> int:
    """The widest spacing, a power of 2, at which no peak or trough hides between neighbouring samples."""
    high, low, stride = series[:-1], series[:-1], 1
    rounding = 1e-9 * np.abs(series).max()
    while stride < most:
        high, low = np.maximum(high[::2], high[1::2]), np.minimum(low[::2], low[1::2])
        start, end = series[: -1 : 2 * stride], series[2 * stride :: 2 * stride]
        hidden = np.maximum(high - np.maximum(start, end), np.minimum(start, end) - low)
        changes = np.pad(np.abs(end - start), 1)
        if (hidden > 4 * (changes[:-2] + changes[1:-1] + changes[2:]) + rounding).any():
            break
        stride *= 2
    return stride


def _forced_entries(structure: Structure) -> list[ScopedFormula]:
    entries, migration = list(structure.scenario.growth.values()), structure.scenario.migration
    if migration and not migration_period(structure):
        given = (migration.of(key, name) for key in ("rate", "immigration") for name in structure.stages)
        entries += filter(None, given)
    return [entry for entry in entries if "t" in structure.depends_on(entry)]


def _extremes(values: np.ndarray) -> np.ndarray:
    """The indices of the two least and two greatest values. Two, as the least often gives a season of no length."""
    at = np.unique(values, return_index=True)[1]
    return np.r_[at[:2], at[-2:]]


def _trial_parameters(study: Study, used: frozenset[str]) -> Iterator[dict[str, Any]]:
    """The parameter values to try, each for one set at one place."""
    structure, design = study.structure, study.design
    rows = np.arange(design.count)
    swept = {name: column for name, column in design.take(rows).items() if name in used}
    if design.count > _MOST_TRIED_IN_FULL or not swept:
        rows = np.unique(np.concatenate([[0], *map(_extremes, swept.values())]))
    by_place = {name: np.ravel(study.shared[name]) for name in used & (structure.by_patch | structure.maps)}
    if "patch" in used and structure.scenario.patches:
        by_place["patch"] = np.arange(1.0, patch_count(structure) + 1)
    places = np.arange(max(map(len, by_place.values()), default=1))
    if len(places) > _MOST_TRIED_IN_FULL:
        places = np.unique(np.concatenate([*map(_extremes, by_place.values())]))
    for row, place in itertools.product(rows, places):
        own = {name: column[row] for name, column in swept.items()}
        yield {"x": 0.0, "patch": 1.0} | study.shared | own | {name: each[place] for name, each in by_place.items()}


def longest_step(study: Study, duration: float) -> float | None:
    """The longest step in the model's units of time, or None if no formula depends on `t`."""
    structure, entries, recorder = study.structure, _forced_entries(study.structure), _RecordingNumpy()
    if not entries or not duration:
        return None
    times = np.linspace(0, _STRETCH * duration, _TRIAL_TIMES + 1)
    state = np.linspace(0.37, 0.61, len(structure.stages))
    past = dict.fromkeys((lag.key for lag in find_lags(structure)), 0.43)
    with jax.enable_x64(True):  # for callables
        for values in _trial_parameters(study, structure.depends_on(*entries)):
            scope = with_densities(structure, structure.scope(values | past, recorder).where({"t": times}), state)
            for entry in entries:
                recorder.record(scope(entry))
    if recorder.longest_stride == 1:
        raise ModelError(
            f"run.dt: is missing, and a formula of t changes within {2 * duration / _TRIAL_TIMES:.2g} units of time; "
            "give a step that is shorter than its shortest season, or write the event in [[pulses]]"
        )
    return duration * recorder.longest_stride / _TRIAL_TIMES

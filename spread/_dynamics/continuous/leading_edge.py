"""Whether a front in continuous time is pulled, pushed or accelerating, from the equations far ahead of it.

    dn/dt ≈ J n    for the rare populations, where J is the Jacobian of `[growth]` at the initial state far ahead

The front is pushed if the dominant eigenvalue of J is negative, and pulled if no per capita rate rises with density.
It accelerates if J is unbounded as n falls to zero, or if n grows from an initial density with a fat tail.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from spread._dynamics.continuous.trial_rates import cooperative_part, dominant_eigenvalue, jacobian_at, values_at
from spread._dynamics.density_probe import is_unbounded_when_rare, per_capita, trials
from spread._model.parameters import Scope
from spread._model.structure import Structure
from spread._space.initial import initial_tail
from spread._status import Status
from spread._study.study import Study

_RARE = 1e-100
_TRIALS, _SETS_AT_ONCE = 16, 4096


class Drive(IntEnum):
    """What moves a front, as far as the formulas alone can tell."""

    UNKNOWN = 0
    PULLED = 1  # by its leading edge
    PUSHED = 2  # from behind


class LeadingEdge(NamedTuple):
    """Each is (sets,)."""

    is_unbounded: np.ndarray  # growth per individual has no limit as density falls to zero
    has_fat_tail: np.ndarray  # it grows from an initial density that decays more slowly than any exponential
    drive: np.ndarray  # see `Drive`

    @property
    def accelerates(self) -> np.ndarray:
        return self.is_unbounded | self.has_fat_tail


def leading_edge(study: Study, places: Mapping[str, Any], duration: float, rows: Any = None) -> LeadingEdge:
    """`places` holds `x` or `patch`, and each parameter that varies with it, in order along the line or chain."""
    rows = np.arange(study.design.count) if rows is None else rows
    with np.errstate(all="ignore"):
        parts = [
            _leading_edge(study.structure, study.scope_by_set(some), len(some), places, duration)
            for some in np.array_split(rows, 1 + len(rows) // _SETS_AT_ONCE)
        ]
    return LeadingEdge(*map(np.concatenate, zip(*parts, strict=True)))


def is_seen_to_accelerate(accelerates: np.ndarray, status: np.ndarray, first: np.ndarray) -> np.ndarray:
    """(sets,): whether a front that should accelerate did move, or made the integrator fail.

    `first` holds the arrival times, (sets, place).
    """
    has_moved = (np.isfinite(first) & (first > 0)).any(axis=1)
    return accelerates & ((status == Status.OK) & has_moved | (status == Status.NOT_CONVERGED))


def _leading_edge(
    structure: Structure, scope: Scope, sets: int, places: Mapping[str, Any], duration: float
) -> LeadingEdge:
    scenario, stages = structure.scenario, structure.stages
    at_the_end = scope.where({name: values[-1] for name, values in places.items()} | {"t": 0.0})
    position = "x" if scenario.diffusion else "patch"
    starts = [initial_tail(at_the_end, scenario.initial.get(name), sets, position) for name in stages]
    resident, is_fat = map(np.stack, zip(*starts, strict=True))
    is_rare = resident == 0

    def jacobian(here: Scope, density: np.ndarray) -> np.ndarray:
        state = np.where(is_rare[..., None], density, resident[..., None])
        found = jacobian_at(partial(values_at, structure, here, scenario.growth), state, state)
        return cooperative_part(found) * (is_rare.T[:, None, :, None] & is_rare.T[:, None, None, :])

    def growth(here: Scope, is_relevant: np.ndarray, with_density: Scope) -> np.ndarray:
        among = is_relevant[:, None, :, None] & is_relevant[:, None, None, :]
        return dominant_eigenvalue(jacobian(here, with_density[stages[0]]) * among)

    is_uniform = structure.names_in(scenario.growth).isdisjoint({"t", *places})
    is_unbounded, grows, declines, is_allee = np.zeros((4, sets), bool)
    for trial in range(1 if is_uniform else _TRIALS):
        # Irrational strides spread the trials evenly over time and over the last quarter of the places.
        ahead = {name: values[-1 - int(trial * 0.618034 % 1 * len(values) / 4)] for name, values in places.items()}
        here = scope.where(ahead | {"t": (trial * 0.414214 % 1) * duration})
        when_rare = jacobian(here, np.full(1, _RARE))
        is_relevant = _feeds_front_stage(structure, when_rare[:, 0]) & is_rare.T
        rate = growth(here, is_relevant, here.where({stages[0]: np.full(1, _RARE)}))[:, 0]
        is_unbounded |= is_unbounded_when_rare(structure, here, partial(growth, here, is_relevant))[:, 0]
        grows |= ((rate > 0) | bool(scenario.pulses)) & (is_relevant & is_fat.T).any(axis=1)
        declines = dominant_eigenvalue(when_rare)[:, 0] < 0
        is_allee |= _has_allee_effect(structure, here)
    is_pushed, is_pulled = declines & is_uniform & (not scenario.pulses), ~is_allee & is_rare.all(axis=0)
    return LeadingEdge(
        is_unbounded, grows, np.select([is_pushed, is_pulled], [Drive.PUSHED, Drive.PULLED], Drive.UNKNOWN)
    )


def _has_allee_effect(structure: Structure, scope: Scope) -> Any:
    """(sets,): whether the per capita effect of growth or of a pulse is greater at some density than when rare."""
    scenario = structure.scenario
    entries = [*scenario.growth.values(), *(entry for pulse in scenario.pulses for entry in pulse.changes.values())]

    def rates(crowded: Scope) -> list[Any]:
        return [per_capita([entry], crowded) for entry in entries]

    def when_rare(mix: dict[str, float]) -> list[Any]:
        return rates(scope.where({name: _RARE * share for name, share in mix.items()}))

    tried = trials(structure, scope, entries, rates, when_rare, structure.stages)
    return reduce(np.logical_or, ((values > rare + 1e-6 * np.abs(rare)).any(axis=-1) for rare, values in tried))


def _feeds_front_stage(structure: Structure, jacobian: np.ndarray) -> np.ndarray:
    """(sets, stage): the populations that are, or give rise to, the stage that defines the front."""
    stage, count = structure.scenario.front.stage, len(structure.stages)
    if stage not in structure.stages:
        return np.ones(jacobian.shape[:2], bool)
    # A term that is a product of rare densities leaves a tiny entry in the Jacobian, which counts as zero.
    links = (jacobian > _RARE**0.5) | np.eye(count, dtype=bool)
    return np.linalg.matrix_power(links, count)[:, structure.stages.index(stage)]

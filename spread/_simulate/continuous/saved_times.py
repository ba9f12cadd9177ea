"""Which times a run saves. All sets share them, and the steps that a set takes do not depend on them."""

from typing import NamedTuple

import numpy as np

from spread._dynamics.continuous import equations
from spread._errors import ModelError
from spread._memory import require_memory
from spread._numerics.ode.event_times import EventTimes, Listed, simultaneity
from spread._numerics.ode.snapshots import Saves
from spread._study.study import Study

_FEW_SETS = 64  # a larger sweep keeps only its start and end, unless it asks for more
_INTERVALS = 400
_MOST_VALUES = 10_000_000  # of the densities that are saved without having been asked for
_MOST_PULSE_TIMES = 50_000
_TIME_TOLERANCE = simultaneity(float)


class SavedTimes(NamedTuple):
    times: np.ndarray
    before: np.ndarray  # whether the state is the one just before a pulse
    note: str = ""

    @property
    def axis(self) -> np.ndarray:
        """The time just before a pulse is the float next below it, so that the axis rises and can be selected on."""
        earlier = np.minimum(np.nextafter(self.times, -np.inf), self.times - np.finfo(float).tiny)
        return np.where(self.before, earlier, self.times)

    @property
    def attrs(self) -> dict[str, str]:
        return {"notes": self.note} if self.note else {}

    def saves(self, slots: int) -> Saves:
        """Padded to `slots` with times that are never reached."""
        spare = 0, slots - len(self.times)
        return Saves(np.pad(self.times, spare, constant_values=np.inf), np.pad(self.before, spare))


def plan_saved_times(study: Study, duration: float, places: int) -> SavedTimes:
    run, sets = study.structure.scenario.run, study.design.count
    values_per_time = sets * len(study.structure.stages) * places
    if run.save_at is not None and run.save_every is None:
        if max(run.save_at) > duration * (1 + _TIME_TOLERANCE):
            raise ModelError(f"run.save_at: {max(run.save_at):g} is after the end of the run, {duration:g}")
        times = np.unique(run.save_at)
        return SavedTimes(times, np.zeros(len(times), bool))
    if run.save_every is None and sets > _FEW_SETS:
        times = np.unique([0, duration])
        return SavedTimes(times, np.zeros(len(times), bool))
    interval = run.save_every or _round_interval(duration / np.clip(_MOST_VALUES // values_per_time, 1, _INTERVALS))
    require_memory(8 * values_per_time * (duration / interval + 2), "the saved densities", "lengthen save_every")
    grid = _tidied(interval * np.arange(np.ceil(duration / interval * (1 - _TIME_TOLERANCE))), duration)
    grid, pulses, note = np.append(grid, duration), _pulse_times(study, duration), ""
    if pulses is None or sets > _FEW_SETS or 2 * len(pulses) * values_per_time > _MOST_VALUES:
        pulses = grid[_is_a_pulse_time(study, grid)]
        note = "Pulses that fall between the saved times are not shown; to see them all, run fewer sets for less long."
    else:
        above = np.minimum(np.searchsorted(grid, pulses * (1 - 2 * _TIME_TOLERANCE)), len(grid) - 1)
        pulses = np.where(grid[above] <= pulses * (1 + 2 * _TIME_TOLERANCE), grid[above], pulses)
        pulses = pulses[np.diff(pulses, prepend=-1) > 2 * _TIME_TOLERANCE * pulses]
    after = np.union1d(grid, pulses)
    times, before = np.r_[pulses, after], np.arange(len(pulses) + len(after)) < len(pulses)
    order = np.argsort(times, kind="stable")
    return SavedTimes(times[order], before[order], note if has_pulses(study) else "")


def has_pulses(study: Study) -> bool:
    return bool(study.structure.scenario.pulses or equations.migration_period(study.structure))


def _round_interval(least: float) -> float:
    if least == 0:
        return 1.0
    choices = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(least))
    return float(choices[choices >= least * (1 - 1e-9)][0])


def _tidied(times: np.ndarray, duration: float) -> np.ndarray:
    """Remove round-off, so that 3 × 0.1 can be selected as 0.3."""
    rounded = np.round(times, int(np.clip(12 - np.log10(duration or 1), 0, 22)))
    return np.where(np.abs(rounded - times) <= 4e-16 * times, rounded, times)


def _distinct_schedules(study: Study, duration: float) -> list[EventTimes] | None:
    """The distinct schedules of pulses among the valid sets, in NumPy; None if there are too many sets."""
    structure, scenario = study.structure, study.structure.scenario
    formulas = [equations.migration_period(structure), *([p.period, p.start, p.times] for p in scenario.pulses)]
    sets = 1 if structure.names_in(formulas).isdisjoint(study.design.columns) else study.design.count
    if sets > 1_000_000:
        return None
    scope = equations.scope_by_place(structure, study.shared | study.design.take(np.arange(sets)), np)
    found: list[EventTimes] = []
    for schedule in equations.event_times(structure, scope, sets):
        if isinstance(schedule, Listed):
            found.append(Listed(np.unique(schedule.times[schedule.times >= 0])))
        else:
            usable = (
                (schedule.start >= 0)
                & (schedule.period > duration / 1e7)
                & np.isfinite(schedule.start + schedule.period)
            )
            found += [type(schedule)(*pair) for pair in np.unique(np.array(schedule)[:, usable], axis=1).T]
    return found


def _pulse_times(study: Study, duration: float) -> np.ndarray | None:
    """The times of every set's pulses, in order, unless there are too many."""
    schedules = _distinct_schedules(study, duration) if study.design.count <= _FEW_SETS else None
    if schedules is None:
        return None
    counts = [int(schedule.ticks_until(duration, np)) for schedule in schedules]
    if sum(counts) > _MOST_PULSE_TIMES:
        return None
    times = [
        c.times[:n] if isinstance(c, Listed) else c.time(np.arange(n)) for c, n in zip(schedules, counts, strict=True)
    ]
    return np.unique(_tidied(np.minimum(np.concatenate([[], *times]), duration), duration))


def _is_a_pulse_time(study: Study, times: np.ndarray) -> np.ndarray:
    """Whether some set has a pulse at each of `times`."""
    schedules = _distinct_schedules(study, times[-1])
    if schedules is None or len(schedules) * len(times) > _MOST_VALUES or len(schedules) > 10_000:
        return times > 0  # any of them may be, and both sides are equal where there is none
    found, just_before = (
        np.zeros(len(times), bool),
        np.where(times > 0, times * (1 - 2 * _TIME_TOLERANCE), -np.finfo(float).eps),
    )
    for schedule in schedules:
        wide = Listed(schedule.times[:, None]) if isinstance(schedule, Listed) else schedule
        found |= wide.ticks_until(times, np) > wide.ticks_until(just_before, np)
    return found

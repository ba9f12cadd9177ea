"""What a run in space showed: its status, and the front's long-run speed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spread._fronts.speed_from_positions import (
    LEAST_POINTS,
    is_gathering_pace,
    locking_error,
    long_run_speed,
    stochastic_growth,
    stochastic_speed,
)
from spread._numerics.convolution.dispersal import is_narrower_than_a_cell
from spread._simulate.discrete.spread_bounds import SpreadBounds
from spread._space.grid import Grid
from spread._status import Status
from spread._sweep.job import Arrays

_BY_PLACE_OR_TIME = ("final", "front", "arrival_time", "density", "area")
# From an edge, in lengths over which the leading edge falls by a factor e: the front has hit it, or feels it.
_HITS, _FEELS = 4.0, 12.0


class _Record(NamedTuple):
    """Of one run."""

    front: np.ndarray  # (steps + 1,)
    total: np.ndarray  # (steps + 1,), of the watched density
    final: np.ndarray
    arrival: np.ndarray


def _touches_an_end(final: np.ndarray) -> bool:
    return any(final.take([0, -1], axis).max() > 1e-6 * final.max() for axis in range(1, final.ndim))


@dataclass(frozen=True, eq=False)
class Judge:
    grid: Grid
    outlook: SpreadBounds
    has_replicates: bool
    is_random: bool
    is_uniform: bool  # no rate is a formula of place or time
    is_constant: bool  # nor is there an environment
    has_inflow: bool
    depends_on_density: bool
    takes_coarse_cells: bool
    period: int  # in steps: of the seasons and of a life cycle that repeats itself

    def __call__(self, arrays: dict[str, np.ndarray]) -> Arrays:
        rows, history, valid, grid_error = (arrays.pop(name) for name in ("rows", "history", "valid", "grid_error"))
        final, arrival, rare = arrays["final"], arrays["arrival_time"], arrays.pop("rare_growth", None)
        if not self.has_replicates:
            history, final, arrival = history[:, None], final[:, None], arrival[:, None]
        status, speeds = np.zeros(len(rows), np.int8), np.full((len(rows), 2), np.nan, final.dtype)
        for k, row in enumerate(rows):
            own = SpreadBounds(*(array[row] for array in self.outlook))
            runs = [_Record(*one.T, *rest) for one, *rest in zip(history[k], final[k], arrival[k], strict=True)]
            found, growth, doubt = {Status.INVALID}, np.nan, np.nan
            if rare is not None and own.is_linear and self.is_uniform:
                growth, doubt = stochastic_growth(np.atleast_2d(rare[k]))
            if valid[k].all() and own.valid:
                found = {self._status(run, own, growth, doubt) for run in runs}
            # If some replicates die out and others spread, there is no one speed.
            status[k] = Status.NOT_FOUND if found == {Status.OK, Status.NO_GROWTH} else max(found)
            # The edge of a large release moves on for a long time, even if the population does not grow.
            if status[k] == Status.OK and not growth <= 2 * doubt:
                speeds[k] = self._speed(history[k, :, :, 0], own, grid_error[k].max())
            elif status[k] in (Status.NO_GROWTH, Status.ACCELERATING):
                speeds[k] = (0, 0) if status[k] == Status.NO_GROWTH else (np.inf, np.nan)
        unusable = ~(valid.reshape(len(rows), -1).all(axis=1) & self.outlook.valid[rows])
        if unusable.any() or (status >= Status.BLOW_UP).any():
            arrays |= self._blanked(arrays, unusable, status)
        if self.has_replicates:
            fronts = arrays["front"]
            arrays["front_threshold"] = arrays["front_threshold"][:, 0]
            arrays["front_mean"] = fronts.mean(axis=1)
            arrays["front_sd"] = fronts.std(axis=1, ddof=1) if fronts.shape[1] > 1 else np.nan * fronts[:, 0]
        return arrays | {"speed": speeds[:, 0], "speed_error": speeds[:, 1], "status": status}

    def _blanked(self, arrays: Arrays, unusable: np.ndarray, status: np.ndarray) -> Arrays:
        """All of a set that was wrong from the start, and the end of one that failed on the way."""
        blanked = {name: np.array(arrays[name]) for name in _BY_PLACE_OR_TIME if name in arrays}
        for array in blanked.values():
            array[unusable] = np.nan
        blanked["final"][np.isin(status, (Status.BLOW_UP, Status.INVALID))] = np.nan
        return blanked

    def _margin(self, outlook: SpreadBounds, lengths: float) -> float:
        return max(lengths * max(outlook.stride * 0.75, 1 / outlook.decay_rate), 2 * self.grid.dx)

    def _status(self, run: _Record, outlook: SpreadBounds, growth: float, doubt: float) -> Status:
        """In random years, `growth` ± `doubt` is the logarithm of a rare population's, if that is known."""
        failed = np.flatnonzero(~np.isfinite(run.total))
        if failed.size or not np.isfinite(run.final.sum()):
            before = run.total[: failed[0] + 1 if failed.size else None]
            is_huge = (before > np.finfo(before.dtype).max ** 0.25).any() or np.isinf(run.final).any()
            return Status.BLOW_UP if is_huge else Status.INVALID
        if is_narrower_than_a_cell(outlook.core, self.grid.dx) and not self.takes_coarse_cells:
            return Status.NOT_CONVERGED
        if outlook.is_unbounded and run.final.any():
            return Status.ACCELERATING
        quarter = max(len(run.total) // 4, 1)
        late, early = run.total[-quarter:].max(), run.total[-2 * quarter : -quarter].max(initial=0)
        slack = 1e4 * np.finfo(run.total.dtype).eps
        # Where the outlook may have missed the best rates, the run must bear it out.
        is_exact = outlook.is_linear and self.is_uniform and not self.is_random
        is_borne_out = is_exact or late <= early * (1 + slack)
        cannot_grow = outlook.log_lasting_growth <= 1e-14 and not (self.has_inflow or outlook.is_pushed)
        if growth < -3 * doubt or (cannot_grow and is_borne_out):
            # The probe of densities can miss a rise in a rate, and then the run contradicts the theory.
            invades = len(run.total) > LEAST_POINTS and late > 1.1 * early and run.front[-1] > run.front[-quarter]
            is_contradicted = invades and self.depends_on_density and not self.is_random
            return Status.NOT_CONVERGED if is_contradicted else Status.NO_GROWTH
        is_unseen = np.isnan(run.front[-max(quarter // 2, self.period) :]).all()
        grows = is_exact or growth > 2 * doubt
        if not run.final.any():
            # A start that fell between the points says nothing about growth.
            return Status.NO_GROWTH if run.total.any() else Status.NOT_FOUND
        if is_unseen:
            # Crowding or bad luck can thin a population that will invade, unless it is the ends that drain it.
            will_grow = grows and not _touches_an_end(run.final)
            return Status.NO_GROWTH if late < 0.99 * early and not will_grow else Status.NOT_FOUND
        if self._hit_an_edge(run, self._margin(outlook, _HITS)):
            return Status.HIT_BOUNDARY
        gains = np.diff(run.front[[0, len(run.front) // 2, -1]])
        if outlook.has_fat_start and grows and gains[1] > max(gains[0], 0):
            return Status.ACCELERATING
        if outlook.accelerates and (self.is_constant or grows or gains[1] > max(gains[0], 0)):
            return Status.ACCELERATING
        return Status.OK

    def _hit_an_edge(self, run: _Record, margin: float) -> bool:
        """On a line the other front may leave freely. In the plane, any edge that was not held at the start counts."""
        late = run.front[len(run.front) // 4 :]
        low, high = self.grid.low[-1] + margin, self.grid.high[-1] - margin
        if (late > high).any() or (run.front[-1] < low < np.nanmax(run.front)):
            return True
        if run.arrival.ndim == 1:
            return False
        cells = int(min(margin / self.grid.dx, max(run.arrival.shape))) + 1
        rims = (run.arrival[:cells], run.arrival[-cells:], run.arrival[:, :cells])
        return any((rim > 0).any() and not (rim == 0).any() for rim in rims)

    def _speed(self, fronts: np.ndarray, outlook: SpreadBounds, grid_error: float) -> tuple[float, float]:
        is_near = fronts > self.grid.high[-1] - self._margin(outlook, _FEELS)
        fronts = np.where(np.logical_or.accumulate(is_near, axis=1), np.nan, fronts.astype(float))
        # A front that surges in a cycle is read once a cycle, unless that leaves too few readings.
        last = np.flatnonzero(np.isfinite(fronts).any(axis=0)).max(initial=0)
        times = np.arange(last, -1, -self.period if last >= LEAST_POINTS * self.period else -1)[::-1]
        if self.is_random:
            speed, error = stochastic_speed(fronts[:, times], times, float(outlook.decay_rate))
        else:
            decay_rate = float(outlook.decay_rate) if self.is_constant and not outlook.is_pushed else np.inf
            (speed,), (error,) = long_run_speed(fronts[:1, times], times, decay_rate)
        # Coarse cells can be off by more than the speed itself, and that is no reason to give none.
        is_coarse = is_narrower_than_a_cell(outlook.core, self.grid.dx)
        error += 0 if is_coarse else grid_error
        is_pinned = (abs(speed) + error) * fronts.shape[1] < outlook.stride
        # Where the habitat or the years vary, a poor fit means that the front has no one speed.
        is_telling = error <= abs(speed) * (1 if self.is_constant else 0.25) and not outlook.accelerates
        is_telling &= not outlook.has_fat_start and (self.is_random or not is_gathering_pace(fronts[0, times]))
        error += grid_error if is_coarse else 0
        if outlook.has_jump and outlook.is_pushed:
            error += self.grid.dx
        elif self.is_constant and outlook.is_pushed:
            error += locking_error(speed, self.grid.dx)
        return (speed, error) if is_telling or is_pinned else (np.nan, np.nan)

"""The criteria for a life cycle's front, which is known by its position at each step."""

from dataclasses import dataclass

import numpy as np

from spread._fronts.outcome import Criteria, Expectation, FrontRecord
from spread._fronts.speed_from_positions import (
    LEAST_POINTS,
    is_speeding_up,
    locking_error,
    long_run_speed,
    stochastic_speed,
)
from spread._space.grid import Grid
from spread._status import Status

# Distances from an edge, in decay lengths, within which a front has hit it, and within which it is slowed by it.
_HIT_LENGTHS, _SLOWED_LENGTHS = 4.0, 12.0
# In random years, the standard errors by which log growth must differ from zero.
_ERRORS_TO_GROW, _ERRORS_TO_DECLINE = 2, 3
# The total in the last quarter of a run over that in the quarter before.
_INVADING_RATIO, _DECLINING_RATIO = 1.1, 0.99


def _quarter(record: FrontRecord) -> int:
    return max(len(record.totals) // 4, 1)


def _late_and_earlier_totals(record: FrontRecord) -> tuple[float, float]:
    """The greatest total in the last quarter of the run, and in the quarter before."""
    quarter = _quarter(record)
    return record.totals[-quarter:].max(), record.totals[-2 * quarter : -quarter].max(initial=0)


def _touches_an_end(final: np.ndarray) -> bool:
    return any(final.take([0, -1], axis).max() > 1e-6 * final.max() for axis in range(1, final.ndim))


@dataclass(frozen=True, eq=False)
class LifeCycleCriteria(Criteria):
    """Each question is asked of one run. Only a run that is OK has a measured speed."""

    grid: Grid
    is_random: bool
    is_uniform: bool  # no rate is a formula of place or time
    is_constant: bool  # it is uniform, and has no environment
    depends_on_density: bool
    takes_coarse_cells: bool
    period: int  # the steps after which both the seasons and a periodic life cycle repeat

    def failure(self, record: FrontRecord, expected: Expectation) -> Status:
        failed = np.flatnonzero(~np.isfinite(record.totals))
        if not failed.size and np.isfinite(record.final.sum()):
            return Status.OK
        before = record.totals[: failed[0] + 1 if failed.size else None]
        is_huge = (before > np.finfo(before.dtype).max ** 0.25).any() or np.isinf(record.final).any()
        return Status.BLOW_UP if is_huge else Status.INVALID

    def is_too_coarse(self, record: FrontRecord, expected: Expectation) -> bool:
        return expected.is_coarse and not self.takes_coarse_cells

    def must_accelerate(self, record: FrontRecord, expected: Expectation) -> bool:
        return bool(expected.must_accelerate and record.final.any())

    def contradicts_theory(self, record: FrontRecord, expected: Expectation) -> bool:
        """The density probe can miss a rise in a rate, so a population that should decline may invade."""
        if self.is_random or not (self.depends_on_density and self._should_decline(record, expected)):
            return False
        (late, earlier), front = _late_and_earlier_totals(record), record.positions
        return len(front) > LEAST_POINTS and late > _INVADING_RATIO * earlier and front[-1] > front[-_quarter(record)]

    def has_died_out(self, record: FrontRecord, expected: Expectation) -> bool:
        if self._should_decline(record, expected):
            return True
        if not record.final.any():
            # A start that fell between the points of the grid says nothing about growth.
            return bool(record.totals.any())
        if not self.is_unseen(record, expected):
            return False
        # Crowding or bad years can thin a population that will still invade, unless the ends are draining it.
        will_grow = self._is_known_to_grow(record, expected) and not _touches_an_end(record.final)
        late, earlier = _late_and_earlier_totals(record)
        return late < _DECLINING_RATIO * earlier and not will_grow

    def is_unseen(self, record: FrontRecord, expected: Expectation) -> bool:
        recent = record.positions[-max(_quarter(record) // 2, self.period) :]
        return bool(np.isnan(recent).all() or not record.final.any())

    def has_hit_an_edge(self, record: FrontRecord, expected: Expectation) -> bool:
        """On a line the leftward front may leave freely. In the plane, any edge that was empty at the start counts."""
        front, arrival, margin = record.positions, record.arrival, self._margin(expected, _HIT_LENGTHS)
        low, high = self.grid.low[-1] + margin, self.grid.high[-1] - margin
        if (front[len(front) // 4 :] > high).any() or (front[-1] < low < np.nanmax(front)):
            return True
        if arrival.ndim == 1:
            return False
        cells = int(min(margin / self.grid.dx, max(arrival.shape))) + 1
        rims = (arrival[:cells], arrival[-cells:], arrival[:, :cells])
        return any((rim > 0).any() and not (rim == 0).any() for rim in rims)

    def is_accelerating(self, record: FrontRecord, expected: Expectation) -> bool:
        if not (expected.has_fat_start or expected.has_fat_kernel):
            return False
        first_half, second_half = np.diff(record.positions[[0, len(record.positions) // 2, -1]])
        speeds_up, grows = second_half > max(first_half, 0), self._is_known_to_grow(record, expected)
        if expected.has_fat_start and grows and speeds_up:
            return True
        return expected.has_fat_kernel and (self.is_constant or grows or speeds_up)

    def speed(self, records: list[FrontRecord], expected: Expectation, grid_error: float) -> tuple[float, float]:
        """The long-run speed and its error, in distance per step, from all the replicates of one set."""
        growth, growth_error = records[0].rare_growth
        if growth <= _ERRORS_TO_GROW * growth_error:
            # The edge of a large release moves on for a long time, even if the population does not grow.
            return np.nan, np.nan
        fronts = np.array([record.positions for record in records])
        is_near = fronts > self.grid.high[-1] - self._margin(expected, _SLOWED_LENGTHS)
        fronts = np.where(np.logical_or.accumulate(is_near, axis=1), np.nan, fronts.astype(float))
        # A front that surges periodically is read once per period, unless that leaves too few positions.
        last = np.flatnonzero(np.isfinite(fronts).any(axis=0)).max(initial=0)
        times = np.arange(last, -1, -self.period if last >= LEAST_POINTS * self.period else -1)[::-1]
        decay_rate, is_pushed = float(1 / expected.decay_length), expected.is_pushed
        if self.is_random:
            speed, error = stochastic_speed(fronts[:, times], times, decay_rate)
        else:
            is_pulled = self.is_constant and not is_pushed
            (speed,), (error,) = long_run_speed(fronts[:1, times], times, decay_rate if is_pulled else np.inf)
        # The error of coarse cells can exceed the speed, so it is added only after the fit has been judged.
        error += 0 if expected.is_coarse else grid_error
        is_pinned = (abs(speed) + error) * fronts.shape[1] < expected.dispersal_length
        # Where the habitat or the years vary, a poor fit means that the front has no single speed.
        is_reliable = error <= abs(speed) * (1 if self.is_constant else 0.25) and not expected.has_fat_kernel
        is_reliable &= not expected.has_fat_start and (self.is_random or not is_speeding_up(fronts[0, times]))
        error += grid_error if expected.is_coarse else 0
        if expected.jump and is_pushed:
            error += self.grid.dx
        elif self.is_constant and is_pushed:
            error += locking_error(speed, self.grid.dx)
        return (speed, error) if is_reliable or is_pinned else (np.nan, np.nan)

    def _is_bound_exact(self, expected: Expectation) -> bool:
        """Whether the upper bound on growth is the growth rate itself."""
        return expected.is_linear and self.is_uniform and not self.is_random

    def _should_decline(self, record: FrontRecord, expected: Expectation) -> bool:
        growth, growth_error = record.rare_growth
        if growth < -_ERRORS_TO_DECLINE * growth_error:
            return True
        if not expected.cannot_grow:
            return False
        # A bound that is not exact may have missed the best rates, so the run must confirm it.
        late, earlier = _late_and_earlier_totals(record)
        return self._is_bound_exact(expected) or late <= earlier * (1 + 1e4 * np.finfo(record.totals.dtype).eps)

    def _is_known_to_grow(self, record: FrontRecord, expected: Expectation) -> bool:
        """For a population that is not expected to decline."""
        growth, growth_error = record.rare_growth
        return self._is_bound_exact(expected) or growth > _ERRORS_TO_GROW * growth_error

    def _margin(self, expected: Expectation, lengths: float) -> float:
        return max(lengths * max(expected.dispersal_length * 0.75, expected.decay_length), 2 * self.grid.dx)

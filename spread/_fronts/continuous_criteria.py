"""The criteria for a front in continuous time, which is known by when it crossed each patch or cell.

Each question is asked of a batch, and its answer is (sets,).
"""

from dataclasses import dataclass

import numpy as np

from spread._dynamics.continuous.leading_edge import is_seen_to_accelerate
from spread._fronts.outcome import Criteria, Expectation, FrontRecord, implied_speeds
from spread._fronts.speed_from_arrivals import Visits, chain_speed, edge_rate, stepping_error
from spread._numerics.ode.integrator import Stepping
from spread._space.grid import Grid
from spread._status import Status

EDGE_LENGTHS = 6  # within this many decay lengths, an absorbing end holds a front back
_RECENT = 0.9  # a front that was seen after this fraction of the run still counts, though a pulse has cut it down


@dataclass(frozen=True, eq=False)
class ChainCriteria(Criteria):
    """On a chain of patches, a front that dies out or reaches the end is still OK, and its speed says what it did."""

    stepping: Stepping
    duration: float

    def failure(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        """An accelerating front may exhaust the solver's steps, and is then reported as accelerating."""
        return np.where(self.must_accelerate(record, expected), Status.OK, record.solver_status)

    def must_accelerate(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        return is_seen_to_accelerate(expected.must_accelerate, record.solver_status, record.arrival)

    def speeds(self, record: FrontRecord, expected: Expectation, status: np.ndarray) -> np.ndarray:
        """(2, sets): the long-run speed and its error, in patches per unit of time."""
        speed, error = chain_speed(record.visits, self.duration, expected.drive)
        error += stepping_error(self.stepping, speed, edge_rate(record.visits))
        dtype = record.arrival.dtype
        return np.where(status == Status.OK, [speed, error], implied_speeds(status, dtype)).astype(dtype)


@dataclass(frozen=True, eq=False)
class DiffusionCriteria(ChainCriteria):
    """The cells of a line are a chain. A front keeps its measured speed if it hit an end, or if cells are too wide."""

    grid: Grid
    boundary: str

    def is_too_coarse(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        """The width of the cells matters only to a front that was seen and has a finite speed."""
        return expected.is_coarse & ~self.is_unseen(record, expected) & ~self.must_accelerate(record, expected)

    def has_died_out(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        is_fading = record.is_dying & self.is_unseen(record, expected)
        if not is_fading.any():
            return is_fading
        # A leading edge may advance below the threshold, while a crowded start thins behind it.
        edge = self._on_the_line(record).edge
        unknown = np.full_like(edge, np.nan)
        visits = Visits(edge, np.where(np.isfinite(edge), self.duration, -np.inf), unknown, unknown)
        return is_fading & ~(chain_speed(visits, self.duration)[0] > 0)

    def is_unseen(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        visits = self._on_the_line(record)
        is_absent = ~(visits.last.max(axis=1) >= _RECENT * self.duration)
        # A front that is below the threshold for a season still advances.
        return is_absent & ~(chain_speed(visits, self.duration)[0] > 0) if is_absent.any() else is_absent

    def has_hit_an_edge(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        """By advancing to the far end, or by retreating to the near one."""
        last, margin = self._on_the_line(record).last, self._margin(expected)
        last_occupied = self.grid.cells - 1 - last[:, ::-1].argmax(axis=1)
        has_retreated = (last_occupied < margin) & (margin < _extent(np.isfinite(record.arrival)) - margin)
        return self._has_reached_far_end(record, expected) | has_retreated

    def speeds(self, record: FrontRecord, expected: Expectation, status: np.ndarray) -> np.ndarray:
        """(2, sets): the long-run speed and its error, in distance per unit of time."""
        speeds, has_hit = implied_speeds(status, record.arrival.dtype), self._has_reached_far_end(record, expected)
        has_speed = np.isin(status, (Status.OK, Status.HIT_BOUNDARY, Status.NOT_CONVERGED))
        for row in np.flatnonzero(has_speed & (record.solver_status == Status.OK)):
            visits = Visits(*(times[row, None] for times in record.visits))
            speeds[:, row] = self._speed(visits, expected.select(row), has_hit[row])
        return speeds

    def _on_the_line(self, record: FrontRecord) -> Visits:
        """Without the coarse copy."""
        return record.visits.within(slice(self.grid.cells))

    def _margin(self, expected: Expectation) -> np.ndarray:
        """In cells."""
        return 2 + EDGE_LENGTHS * expected.decay_length / self.grid.dx

    def _has_reached_far_end(self, record: FrontRecord, expected: Expectation) -> np.ndarray:
        start, furthest = _extent(record.arrival == 0), _extent(np.isfinite(record.arrival))
        return furthest > np.maximum(start, self.grid.cells - self._margin(expected))

    def _speed(self, visits: Visits, expected: Expectation, has_hit: bool) -> tuple[float, float]:
        """Of one set, whose `visits` are (1, place)."""
        cells, dx, duration = self.grid.cells, self.grid.dx, self.duration
        used, coarse_copy = cells, visits.within(slice(cells, None))
        if has_hit:
            # An end slows a pulled front from as far away as the run diffuses, so those cells are left out.
            first = visits.first[0, :cells]
            slowed = max(2 * expected.dispersal_length, EDGE_LENGTHS * expected.decay_length) / dx
            used = int(max(cells - slowed, (_extent(first == 0) + _extent(np.isfinite(first))) / 2))
        visits = visits.within(slice(used))
        (speed,), (error,) = chain_speed(visits, duration, expected.drive, cells - used)
        (rate,) = edge_rate(visits)
        error += stepping_error(self.stepping, speed, rate)
        # Second differences change a speed by the fraction (s·dx)²/24, where s is the decay rate of the front.
        error += np.fmax(expected.grid_error, rate**2 / speed / 16 if speed > 0 else 0)
        if coarse_copy.first.size:
            coarse_copy = coarse_copy.within(slice(used // 2))
            (coarser,), _ = chain_speed(coarse_copy, duration, expected.drive, (cells - used) // 2)
            speed, error = _extrapolated(speed, error, 2 * coarser, float(expected.jump))
        if (has_hit and (self.boundary == "periodic" or speed <= 0)) or np.isnan(error):
            return np.nan, np.nan
        return speed * dx, error * dx


def _extent(is_reached: np.ndarray) -> np.ndarray:
    """The number of cells up to the last that is reached, along the last axis."""
    return (is_reached * np.arange(1, is_reached.shape[-1] + 1)).max(axis=-1)


def _extrapolated(speed: float, error: float, coarser: float, jump: float) -> tuple[float, float]:
    """The speed and its error, corrected by the speed on cells twice as wide. All are in cells per unit of time."""
    if speed * coarser > 0:
        # Richardson extrapolation assumes an error of second order. The error bar also covers one of first order.
        return speed + (speed - coarser) / 3, error + abs(speed - coarser) * 2 / 3
    if speed == 0:
        # A rate that jumps pins a front to the cells if it would pass fewer than about `jump` of them per unit of time.
        return speed, error + jump + np.nan_to_num(abs(coarser))
    return speed, error + abs(speed) / 2

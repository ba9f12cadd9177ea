"""What became of a diffusing front: its long-run speed and its status, from when it passed each point."""

from dataclasses import dataclass

import numpy as np

from spread._dynamics.continuous.leading_edge import LeadingEdge, is_seen_to_accelerate
from spread._fronts.speed_from_arrivals import Visits, chain_speed, edge_rate, stepping_error
from spread._numerics.ode.integrator import Stepping
from spread._simulate.continuous.choose_grid import coarseness
from spread._simulate.continuous.scales import Scales
from spread._space.grid import Grid
from spread._status import Status
from spread._sweep.job import Arrays

_LATELY = 0.9  # of the run: a front that a pulse has just cut down is still a front
_EDGE_LENGTHS = 6  # within this many decay lengths, an absorbing end holds a front back


@dataclass(frozen=True, eq=False)
class Outcome:
    """The `finish` of a job. Times of passing may go on past the grid's cells, with those of its coarse copy."""

    grid: Grid
    boundary: str
    scales: Scales
    edge: LeadingEdge
    stepping: Stepping
    duration: float

    def __call__(self, arrays: dict[str, np.ndarray]) -> Arrays:
        status, rows, first = arrays["status"].copy(), arrays["rows"], arrays["first"][:, : self.grid.cells]
        speeds = np.full((2, len(status)), np.nan, first.dtype)
        arrival = np.where(np.isfinite(first) & (status != Status.INVALID)[:, None], first, np.nan)
        accelerates = is_seen_to_accelerate(self.edge.accelerates[rows], status, first)
        status[accelerates], speeds[0, accelerates] = Status.ACCELERATING, np.inf
        for one in np.flatnonzero(status == Status.OK):
            visits = Visits(*(arrays[name][one, None] for name in Visits._fields))
            status[one], speeds[:, one] = self._of_a_set(rows[one], visits, arrays["is_dying"][one])
        kept = {name: arrays[name] for name in ("final", "density", "front", "front_threshold")}
        return kept | {"speed": speeds[0], "speed_error": speeds[1], "arrival_time": arrival, "status": status}

    def _of_a_set(self, row: int, visits: Visits, is_dying: bool) -> tuple[Status, tuple[float, float]]:
        own = visits.within(slice(self.grid.cells))
        # A front that is below the threshold for a season still advances.
        if own.last.max() >= _LATELY * self.duration or chain_speed(own, self.duration)[0] > 0:
            return self._of_a_front(row, own, visits.within(slice(self.grid.cells, None)))
        # So does one that never reaches the threshold, while a crowded start thins behind it.
        unknown = np.full_like(own.edge, np.nan)
        edge = Visits(own.edge, np.where(np.isfinite(own.edge), self.duration, -np.inf), unknown, unknown)
        if is_dying and not chain_speed(edge, self.duration)[0] > 0:
            return Status.NO_GROWTH, (0, 0)
        return Status.NOT_FOUND, (np.nan, np.nan)

    def _of_a_front(self, row: int, visits: Visits, coarse_copy: Visits) -> tuple[Status, tuple[float, float]]:
        grid, duration, scales = self.grid, self.duration, Scales(*(scale[row] for scale in self.scales))
        (first,), (last,), *_ = visits
        spread = np.sqrt(scales.diffusion * duration)
        length = spread / np.sqrt(max(scales.growth * duration, _EDGE_LENGTHS**2))
        start, furthest = (np.flatnonzero(np.r_[True, reached])[-1] for reached in (first == 0, np.isfinite(first)))
        margin = 2 + _EDGE_LENGTHS * length / grid.dx
        has_hit = furthest > max(start, grid.cells - margin)
        has_fallen_back = np.flatnonzero(last == last.max())[-1] < margin < furthest - margin
        # A pulled front feels an end from as far as the run diffuses, so a front that hit one is judged before that.
        clear = int(max(grid.cells - max(2 * spread, _EDGE_LENGTHS * length) / grid.dx, (start + furthest) / 2))
        used, drive = clear if has_hit else grid.cells, self.edge.drive[row, None]

        visits = visits.within(slice(used))
        (speed,), (error,) = chain_speed(visits, duration, drive, grid.cells - used)
        (rate,) = edge_rate(visits)
        error += stepping_error(self.stepping, speed, rate)
        # Second differences change a speed by (s·dx)²/24 of itself, where s is the front's steepness.
        coarse = coarseness(scales, grid.dx)
        by_formulas = np.sqrt(scales.growth * scales.diffusion) * coarse / 8 / grid.dx
        error += np.fmax(by_formulas, rate**2 / speed / 16 if speed > 0 else 0)
        if coarse_copy.first.size:
            (other,), _ = chain_speed(coarse_copy.within(slice(used // 2)), duration, drive, (grid.cells - used) // 2)
            speed, error = _extrapolated(speed, error, 2 * other, float(scales.jump))
        if (has_hit and (self.boundary == "periodic" or speed <= 0)) or np.isnan(error):
            speed = error = np.nan
        has_met_an_end = has_hit or has_fallen_back
        status = Status.NOT_CONVERGED if coarse > 1 else Status.HIT_BOUNDARY if has_met_an_end else Status.OK
        return status, (speed * grid.dx, error * grid.dx)


def _extrapolated(speed: float, error: float, coarser: float, jump: float) -> tuple[float, float]:
    """The speed and its error with what the coarse copy shows of the grid's, all in cells per unit of time."""
    if speed * coarser > 0:
        # Richardson's correction is for an error of second order. The bar covers one of first order.
        return speed + (speed - coarser) / 3, error + abs(speed - coarser) * 2 / 3
    if speed == 0:
        # A rate that jumps pins a front to the cells if it would pass fewer than about `jump` of them per unit of time.
        return speed, error + jump + np.nan_to_num(abs(coarser))
    return speed, error + abs(speed) / 2

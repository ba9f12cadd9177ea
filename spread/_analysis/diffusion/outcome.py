"""What became of a diffusing front: its long-run speed and its status, from when it passed each point."""

import numpy as np

from spread._analysis.diffusion.line import coarseness
from spread._analysis.diffusion.scales import Scales
from spread._analysis.grid import Grid
from spread._analysis.growth.chain_speed import chain_speed
from spread._status import Status
from spread._sweep.job import Arrays

_LATELY = 0.9  # of the run: a front that a pulse has just cut down is still a front
_EDGE_LENGTHS = 6  # within this many decay lengths, an absorbing end holds a front back


def finish(grid: Grid, boundary: str, scales: Scales, duration: float, arrays: dict[str, np.ndarray]) -> Arrays:
    first, last, status = arrays["first"], arrays["last"], arrays["status"].copy()
    speeds = np.full((2, len(status)), np.nan, first.dtype)
    arrival = np.where(np.isfinite(first) & (status != Status.INVALID)[:, None], first, np.nan)
    for one in np.flatnonzero(status == Status.OK):
        own = Scales(*(scale[arrays["rows"][one]] for scale in scales))
        if last[one].max() >= _LATELY * duration:
            status[one], speeds[:, one] = _of_a_front(grid, boundary, own, duration, first[one], last[one])
        elif arrays["is_dying"][one]:
            status[one], speeds[:, one] = Status.NO_GROWTH, 0
        else:
            status[one] = Status.NOT_FOUND
    kept = {name: arrays[name] for name in ("final", "density", "front", "front_threshold")}
    return kept | {"speed": speeds[0], "speed_error": speeds[1], "arrival_time": arrival, "status": status}


def _of_a_front(
    grid: Grid, boundary: str, scales: Scales, duration: float, first: np.ndarray, last: np.ndarray
) -> tuple[Status, tuple[float, float]]:
    spread = np.sqrt(scales.diffusion * duration)
    length = spread / np.sqrt(max(scales.growth * duration, _EDGE_LENGTHS**2))
    start, furthest = (np.flatnonzero(np.r_[True, reached])[-1] for reached in (first == 0, np.isfinite(first)))
    margin = 2 + _EDGE_LENGTHS * length / grid.dx
    has_hit = furthest > max(start, grid.cells - margin)
    has_fallen_back = np.flatnonzero(last == last.max())[-1] < margin < furthest - margin
    # A pulled front feels an end from as far as the run diffuses, so a front that hit one is judged before that.
    clear = int(max(grid.cells - max(2 * spread, _EDGE_LENGTHS * length) / grid.dx, (start + furthest) / 2))
    used = slice(clear if has_hit else None)
    (speed,), (error,) = chain_speed(first[None, used], last[None, used], duration)
    if has_hit and (boundary == "periodic" or speed <= 0):
        speed = error = np.nan
    coarse = coarseness(scales, grid.dx)
    error = error * grid.dx + np.sqrt(scales.growth * scales.diffusion) * coarse / 8
    status = Status.NOT_CONVERGED if coarse > 1 else Status.HIT_BOUNDARY if has_hit or has_fallen_back else Status.OK
    return status, (speed * grid.dx, error)

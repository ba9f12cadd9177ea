"""The speed through a habitat that repeats along a line:

    c* = min over s > 0 of ln λ(s) / s,

where λ(s) is the dominant eigenvalue on one period, with each move z weighted by exp(s·z).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from spread._linear.habitat.growth_rate import Population
from spread._numerics.kernels.families import FAMILIES

_STEEPEST = 12  # times the decay rate that a Gaussian kernel on a uniform habitat would give
_LONG_PERIOD = 30  # kernel widths; from about here, the profile is too steep for Arnoldi's method
_USUAL_ROWS, _MOST_ROWS = 768, 2048  # of a dense matrix
_MOST_DENSE_STEPS = 12  # in a cycle, each of which needs its own dense matrix

Speeds = Callable[[float, float], float]  # c(s), given s and the factor by which cells are widened


class Wave(NamedTuple):
    speed: float
    error: float
    decay_rate: float


_UNKNOWN = Wave(math.nan, math.nan, math.nan)


def _speeds_by_arnoldi(population: Population, rows: np.ndarray, sign: int) -> Speeds:
    def speed(s: float, coarsening: float) -> float:
        cycle = population.cycle(coarsening)
        return cycle.log_growth(rows, np.array([sign * s * cycle.cells.grid.dx])) / s

    return speed


def _dense_coarsening(population: Population, rows: np.ndarray) -> float | None:
    """The coarsening that leaves few enough cells for dense matrices. None if they would not resolve the kernels."""
    grid = population.cycle().cells.grid
    size, to_core = grid.cells * len(rows), population.core / grid.dx
    coarsening = max(1, size / _MOST_ROWS, min(size / _USUAL_ROWS, to_core / 2))
    return coarsening if coarsening <= max(to_core, 1) and sum(population.lengths) <= _MOST_DENSE_STEPS else None


def _speeds_by_newton(population: Population, rows: np.ndarray, sign: int, least_coarsening: float) -> Speeds:
    profiles: dict[float, dict[float, np.ndarray]] = {}  # by coarsening and s; the nearest s starts the next solve

    def speed(s: float, coarsening: float) -> float:
        cycle, known = population.cycle(least_coarsening * coarsening), profiles.setdefault(coarsening, {})
        guess = known[min(known, key=lambda own: abs(own - s))] if known else np.zeros(len(rows) * cycle.cells.shape[0])
        growth, known[s] = cycle.steep_log_growth(rows, np.array([sign * s * cycle.cells.grid.dx]), guess)
        return growth / s

    return speed


def _minimal_speed(population: Population, speed: Speeds, largest_s: float, pole: float, tolerance: float) -> Wave:
    # Where c(s) cannot be computed, a penalty that rises with s sends the search to smaller s.
    found = minimize_scalar(
        lambda s: np.nan_to_num(speed(s, 1), nan=1e100 * s, posinf=1e100 * s, neginf=1e100 * s),
        bounds=(0, largest_s),
        method="bounded",
        options={"xatol": tolerance * largest_s},
    )
    beyond = min(1.001 * found.x, (found.x + largest_s) / 2)
    if found.x > 0.9999 * largest_s < 0.9999 * pole or not math.isfinite(past := speed(beyond, 1)):
        return _UNKNOWN
    # c(s) may still be falling at the minimum only if that lies at the kernel's pole.
    shortfall = max(found.fun - past, 0)
    if shortfall > 0 and found.x < 0.999 * pole:
        return _UNKNOWN
    return Wave(found.fun, population.grid_error(found.fun, lambda own: speed(found.x, own)) + 2 * shortfall, found.x)


def periodic_wave(population: Population, rows: np.ndarray, sign: int) -> Wave:
    """The wave of the class of stages `rows`, to the right (`sign` is 1) or the left (−1). NaN if it is in doubt."""
    cycle = population.cycle()
    moves = [(cycle.seasons[at], move, weights) for at, _, move, weights in cycle.moves(rows) if weights is not None]
    if not moves:
        return Wave(0, 0, math.inf)
    pole = min(float(FAMILIES[move.family].pole(*move.parameters(season.scope))) for season, move, _ in moves)
    width = max(float(FAMILIES[move.family].deviation(*move.parameters(season.scope))) for season, move, _ in moves)
    if pole == 0 or width == 0:
        return Wave(math.inf, 0, 0) if pole == 0 and len(cycle.seasons) == 1 else _UNKNOWN
    largest_s = min(pole, _STEEPEST * max(math.sqrt(2 * cycle.log_growth(rows)), 0.3) / width)

    coarsening, wave = _dense_coarsening(population, rows), _UNKNOWN
    if coarsening is None or cycle.cells.grid.cells * cycle.cells.grid.dx < _LONG_PERIOD * width:
        wave = _minimal_speed(population, _speeds_by_arnoldi(population, rows, sign), largest_s, pole, 1e-6)
    if coarsening is not None and math.isnan(wave.error):
        wave = _minimal_speed(population, _speeds_by_newton(population, rows, sign, coarsening), largest_s, pole, 1e-5)
    if math.isnan(wave.error):
        return _UNKNOWN
    tail_error = max(season.folded(move, weights, sign * wave.decay_rate).error for season, move, weights in moves)
    return wave._replace(error=wave.error + tail_error / wave.decay_rate) if tail_error < math.inf else _UNKNOWN

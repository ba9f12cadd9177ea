"""One parameter set's life cycle at low density, as linear operators on its cells:

    n'(x) = Σ_k ∫ k(x − y)·A_k(y)·n(y) dy,

where A_k holds the rates of those that take kernel k. Tilting a kernel by s multiplies k(z) by exp(s·z).
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import matrix_balance
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.special import erfc, logsumexp

from spread._dynamics.discrete.rates import lifecycle_of, parts_of
from spread._linear.habitat.cells import LONGEST_SHARP_REACH, Cells, repeats_along_a_line, sharp_end
from spread._model.parameters import Scope
from spread._model.sections.kernels import Move
from spread._model.sections.lifecycle import Route
from spread._model.sections.space import Space
from spread._model.structure import Structure
from spread._numerics.convolution.dispersal import (
    Coarse,
    is_narrower_than_a_cell,
    weights_in_the_plane,
    weights_on_a_line,
)
from spread._numerics.kernels.catalogue import CATALOGUE
from spread._numerics.kernels.families import FAMILIES
from spread._numerics.waves.arnoldi import Convolution, CutConvolution, Flow, LinearStep, log_growth, steep_log_growth
from spread._space.grid import takes_coarse_cells
from spread._space.initial import habitable
from spread._sweep.compiling import jit

_LEAST_REACH = {1: 8192, 2: 128}  # cells, by the number of axes; most grids then share one compiled program
_STEEPEST_TILT = 8.0  # per cell
_FEWEST_PERIODS = 12  # that the weights must span before longer moves may be spread uniformly over a period


@jit(0, 1, 2, 3)
def kernel_weights(
    family: str, reach: int, trapezoid: bool, coarse: Coarse, parameters: Any, drift: Array, dx: Array
) -> Array:
    if len(drift) == 2 and not CATALOGUE[family].is_separable:
        return weights_in_the_plane(FAMILIES[family], parameters, drift, dx, reach, coarse)
    lines = [weights_on_a_line(FAMILIES[family], parameters, own, dx, reach, trapezoid, coarse) for own in drift]
    return functools.reduce(jnp.outer, lines)


@jit(0)
def _log_mgf(family: str, s: Array, parameters: Any) -> Array:
    return FAMILIES[family].log_mgf(s, *parameters)


class Folded(NamedTuple):
    """A kernel on a periodic line, with each move z weighted by exp(s·z)."""

    weights: np.ndarray
    beyond: float  # the total weight of the moves that cross many periods, which is spread uniformly
    error: float  # the relative error in growth that this may cause; infinite if the weights span too few periods


class Season:
    """The rates and kernels of one environment. `scope` is in NumPy, at zero density."""

    def __init__(self, structure: Structure, scope: Scope, cells: Cells) -> None:
        self.cells, self.space = cells, structure.scenario.space or Space()
        self.scope, self.repeats = scope, repeats_along_a_line(structure) and bool(cells.grid.shape)
        self.trapezoid = self.space.quadrature == "trapezoid" and cells.is_declared
        self.takes_coarse_cells = takes_coarse_cells(structure)
        inside = scope.where(cells.points(cells.samples))
        has_data = habitable(structure, inside) & (cells.points(cells.samples).get("y", 0) < cells.north)
        ceilings = lifecycle_of(structure).ceiling
        room = [has_data & (inside(ceilings[stage]) > 0 if stage in ceilings else True) for stage in structure.stages]
        self.room = np.stack([cells.mean(own, cells.samples) for own in room])
        self.parts = []
        for route, move in parts_of(structure):
            # For individuals that stay, a cell's mean could combine two rates that never apply at the same place.
            samples = 1 if move.is_still else cells.samples
            uniform, local = self._rates(structure, route, scope.where(cells.points(samples)), samples)
            share = move.share(scope)
            flow = Flow(share * uniform, {pair: share * rate for pair, rate in local.items()}, None)
            self.parts.append((flow, move, self._weights(move, scope)))

    def _rates(self, structure: Structure, route: Route, scope: Scope, samples: int) -> tuple[np.ndarray, Any]:
        uniform, local = np.array(route.fixed_rates(scope)), dict[tuple[int, int], np.ndarray]()
        for term in route.terms:
            rate, pair = scope(term.rate), (term.target, term.source)
            if np.ndim(rate):
                mean = self.cells.mean(np.where(habitable(structure, scope), rate, 0), samples)
                local[pair] = local.get(pair, 0) + mean
            else:
                uniform[pair] += rate
        return uniform, local

    def _weights(self, move: Move, scope: Scope) -> np.ndarray | None:
        grid = self.cells.grid
        if move.is_still or not grid.shape:
            return None
        reach = max(1 << (max(grid.shape) - 1).bit_length(), _LEAST_REACH[len(grid.shape)])
        drift = np.array([move.drift(scope, axis) for axis in reversed(range(len(grid.shape)))], float)
        if self.repeats:
            drift -= self._whole_periods(move)
            if end := sharp_end(move, scope):
                needed = math.ceil(1.05 * end / grid.dx + grid.cells)
                reach = max(reach, min(1 << needed.bit_length(), LONGEST_SHARP_REACH[move.family]))
        parameters = [np.asarray(value, float) for value in move.parameters(scope)]
        is_narrow = bool(parameters) and is_narrower_than_a_cell(FAMILIES[move.family].core(*parameters), grid.dx)
        coarse: Coarse = "always" if self.takes_coarse_cells and is_narrow else "never"
        dx = np.float64(grid.dx)
        return np.asarray(kernel_weights(move.family, reach, self.trapezoid, coarse, parameters, drift, dx))

    def _whole_periods(self, move: Move) -> float:
        """The drift rounded to whole periods. It changes no position within a period, so the weights leave it out."""
        period = self.cells.grid.cells * self.cells.grid.dx
        return period * round(float(move.drift(self.scope, 0)) / period)

    def folded(self, move: Move, weights: np.ndarray, s: float) -> Folded:
        """The tilted weights. The generating function gives the total weight of the moves beyond their reach."""
        grid, reach, skipped = self.cells.grid, len(weights) // 2, self._whole_periods(move)
        logs = log_tilted(weights, np.array([s * grid.dx]))
        tilted = np.exp(logs + s * skipped)
        if logs[[0, -1]].max() < logsumexp(logs) - 25:
            return Folded(tilted, 0, 0)
        family, parameters = FAMILIES[move.family], [np.asarray(value, float) for value in move.parameters(self.scope)]
        log_whole = float(_log_mgf(move.family, np.float64(abs(s)), parameters)) if s else 0.0
        whole = np.exp(log_whole + s * float(move.drift(self.scope, 0)))
        if reach < _FEWEST_PERIODS * grid.cells:
            return Folded(tilted, 0 if s or self.trapezoid else max(whole - tilted.sum(), 0), math.inf)
        # Taper the weights smoothly, so that the remainder is nearly uniform over a period. A cut leaves a sawtooth.
        near = tilted * erfc(10 * np.abs(np.linspace(-1, 1, len(weights))) - 5) / 2
        # A sharp end is not smoothed. Its error is bounded by the Fourier transform at the habitat's wavenumber.
        phase = 2 * np.pi * float(family.deviation(*parameters)) / (grid.cells * grid.dx)
        error = {"uniform": 1 / phase, "empirical": phase**-0.5}.get(move.family, 0)
        return Folded(near, max(whole - near.sum(), 0), error)

    def largest_rates(self) -> Iterator[tuple[np.ndarray, Move, np.ndarray | None]]:
        """For each part: the largest rates over all cells, shaped (to, from), its move, and its weights."""
        has_room = self.room.reshape(len(self.room), -1).any(axis=1, keepdims=True)
        for flow, move, weights in self.parts:
            largest = flow.uniform.copy()
            for pair, rate in flow.local.items():
                largest[pair] += rate.max()
            yield largest * has_room, move, weights

    def step(self, rows: np.ndarray, scale: np.ndarray, tilt: np.ndarray) -> LinearStep:
        """The step among the stages `rows`, each in units of `scale`. A move of j cells is weighted by exp(tilt·j)."""
        flows, at, factor = [], {row: k for k, row in enumerate(rows.tolist())}, scale / scale[:, None]
        for flow, move, weights in self.parts:
            uniform = flow.uniform[np.ix_(rows, rows)] * factor
            local = {(at[i], at[j]): r * factor[at[i], at[j]] for (i, j), r in flow.local.items() if {i, j} <= {*at}}
            if uniform.any() or local:
                flows.append(Flow(uniform, local, None if weights is None else self._move(move, weights, tilt)))
        return LinearStep(flows, self.room[rows])

    def _move(self, move: Move, weights: np.ndarray, tilt: np.ndarray) -> Convolution | CutConvolution:
        cells = self.cells
        if self.repeats:
            tilted, beyond, _ = self.folded(move, weights, tilt[0] / cells.grid.dx)
        else:
            # Moves beyond the weights' reach cross the domain many times, so they are spread uniformly over it.
            beyond = 0 if tilt.any() or self.trapezoid else max(1 - weights.sum(), 0)
            tilted = np.exp(log_tilted(self.truncated(weights), tilt))
        whole = Convolution(tilted, beyond, cells.grid.shape, self.space.boundary)
        if cells.cuts is None:
            return whole
        return CutConvolution(whole, cells.cuts // cells.samples, cells.piece_sizes / cells.samples)

    def truncated(self, weights: np.ndarray) -> np.ndarray:
        """The weights, less the moves that are longer than the habitat if its ends absorb."""
        if self.space.boundary != "absorbing":
            return weights
        reach = len(weights) // 2
        return weights[*(slice(reach - count + 1, reach + count) for count in self.cells.grid.shape)]


def log_tilted(weights: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in weights.shape))
    return np.log(weights) + sum(own * along for own, along in zip(tilt, offsets, strict=True))


class Cycle:
    """Seasons that follow each other, each for its number of steps. A constant environment is one season."""

    def __init__(self, seasons: list[Season], lengths: list[int]) -> None:
        self.seasons, self.lengths, self.cells = seasons, lengths, seasons[0].cells
        self.largest = np.sum([rates for season in seasons for rates, _, _ in season.largest_rates()], axis=0)

    def classes(self) -> list[np.ndarray]:
        """The communicating classes of stages that contain a loop, and so can grow by themselves."""
        count, labels = connected_components(self.largest > 0, connection="strong")
        found = [np.flatnonzero(labels == label) for label in range(count)]
        return [rows for rows in found if self.largest[np.ix_(rows, rows)].any()]

    def feeds(self, one: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.isfinite(shortest_path(1.0 * (self.largest > 0), indices=other[0])[one[0]]))

    def moves(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray, Move, np.ndarray | None]]:
        """The season, largest rates, move and weights of each part that a class uses."""
        for number, season in enumerate(self.seasons):
            for rates, move, weights in season.largest_rates():
                if (own := rates[np.ix_(rows, rows)]).any():
                    yield number, own, move, None if weights is None else season.truncated(weights)

    def log_growth(self, rows: np.ndarray, tilt: np.ndarray | None = None) -> float:
        """The logarithm of one class's growth rate per step. NaN if it did not converge."""
        shape, absorbs = self.cells.shape, self.seasons[0].space.boundary == "absorbing"
        if tilt is None:
            tilt = self._levelling_tilt(rows) if absorbs else np.zeros(len(shape))
        scale = matrix_balance(self.largest[np.ix_(rows, rows)], permute=False, separate=True)[1][0]
        steps = [season.step(rows, scale, tilt) for season in self.seasons]
        sines = np.ix_(*(np.sin(np.pi * (np.arange(n) + 1) / (n + 1)) ** absorbs for n in shape))
        start = np.broadcast_to(math.prod(sines), (len(rows), *shape))
        return log_growth(
            [step for step, length in zip(steps, self.lengths, strict=True) for _ in range(length)], start
        )

    def steep_log_growth(self, rows: np.ndarray, tilt: np.ndarray, guess: np.ndarray) -> tuple[float, np.ndarray]:
        """`log_growth` on a periodic line far longer than any move. `guess` and the second result are log profiles."""
        matrices = [season.step(rows, np.ones(len(rows)), tilt).matrix() for season in self.seasons]
        in_turn = [matrix for matrix, length in zip(matrices, self.lengths, strict=True) for _ in range(length)]
        return steep_log_growth(in_turn, guess)

    def _levelling_tilt(self, rows: np.ndarray) -> np.ndarray:
        """The tilt that levels the eigenvector, which drift piles up at one end beyond an eigenvalue solver's range.

        Between absorbing ends, tilting is a similarity transform and keeps the eigenvalues. The tilt that minimises
        growth in unbounded space is the one that cancels the drift.
        """
        moves, none = list(self.moves(rows)), np.zeros(len(self.cells.grid.shape))
        if not none.size or not any(move.drifts for _, _, move, _ in moves):
            return none

        def unbounded_growth(tilt: np.ndarray) -> float:
            logs = [0.0 if weights is None else logsumexp(log_tilted(weights, tilt)) for *_, weights in moves]
            top = max(logs)
            parts = [
                self.lengths[at] * rates * np.exp(log - top) for (at, rates, *_), log in zip(moves, logs, strict=True)
            ]
            return float(np.nan_to_num(top + np.log(np.abs(np.linalg.eigvals(np.nan_to_num(sum(parts)))).max())))

        simplex = np.vstack([none, np.eye(none.size) / max(self.cells.grid.shape)])
        options = {"initial_simplex": simplex, "xatol": 0.1 * simplex.max(), "fatol": np.inf}
        bounds = [(-_STEEPEST_TILT, _STEEPEST_TILT)] * none.size
        return minimize(unbounded_growth, none, method="Nelder-Mead", bounds=bounds, options=options).x

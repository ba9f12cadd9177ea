"""The growth rate of a rare population on one parameter set's habitat, its grid error, and the job that finds it.

The growth rate is the dominant eigenvalue λ of the linearised step, λ·n(x) = ∫ k(x − y)·A(y)·n(y) dy, where k is the
kernel and A holds the rates at low density. Arnoldi's method chooses its own number of iterations, so it runs on the
host, one set at a time.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.density_probe import rises_with_density
from spread._dynamics.discrete import rates
from spread._dynamics.discrete.environment import episode_lengths, in_each_state, varied_names
from spread._errors import ModelError
from spread._linear.habitat.cells import NO_SPACE, Cells, cells_within, cut_at_edges, finest_kernel, least_width
from spread._linear.habitat.steps import Cycle, Season
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.requirements import Requirement
from spread._model.structure import Structure
from spread._numerics.convolution.dispersal import is_narrower_than_a_cell
from spread._numerics.waves.arnoldi import KRYLOV_VECTORS
from spread._space.grid import Grid, declared_grid, takes_coarse_cells
from spread._space.initial import habitable
from spread._study.shared_errors import first_set, raise_shared_faults
from spread._study.study import Study
from spread._sweep.compiling import jit
from spread._sweep.job import Arrays, Chunk, Job

_COARSER = (1.37, 1.73, 2.3)  # cell widths to compare with, as multiples; one alone could agree by accident
_LONGEST_CYCLE, _CELLS_AT_ONCE = 10_000, 4096


@dataclass(frozen=True)
class Habitat:
    """What all sets share. `grid` is the maps' grid, used as in `simulate`; without maps each set has its own."""

    structure: Structure
    grid: Grid | None

    @property
    def is_bounded(self) -> bool:
        space = self.structure.scenario.space
        return self.grid is not None or bool(space and space.bounds)

    @property
    def has_grid_error(self) -> bool:
        return self.is_bounded and self.grid is None


class Population:
    """A rare population with one parameter set. A `coarsening` is the factor by which the cells are widened."""

    def __init__(self, habitat: Habitat, scope: Scope) -> None:
        self.habitat, self.structure = habitat, habitat.structure
        self.scope, environment = at_density(self.structure, scope), self.structure.scenario.environment
        self.seasons = in_each_state(self.structure, self.scope) if environment else [self.scope]
        self.lengths = episode_lengths(environment).tolist() if environment else [1]
        self._cycles: dict[float, Cycle] = {}

    @functools.cached_property
    def core(self) -> float:
        """The shortest distance that the grid must resolve."""
        return finest_kernel(self.structure, self.seasons)

    def cells(self, coarsening: float = 1.0) -> Cells | None:
        if self.habitat.has_grid_error:
            least = least_width(self.structure, self.seasons)
            return cells_within(self.structure, self.scope, self.core, least, coarsening)
        return Cells(self.habitat.grid) if self.habitat.grid else NO_SPACE

    def requirements(self) -> Iterator[Requirement]:
        for season in self.seasons:
            yield from rates.kernel_requirements(self.structure, season)
        cells = self.cells()
        for season in self.seasons if cells else ():
            assert cells is not None
            for samples in {1, cells.samples}:
                scope = season.where(cells.points(samples))
                has_no_data = np.logical_not(habitable(self.structure, scope))
                yield from (one.excused_where(has_no_data) for one in rates.speed_requirements(self.structure, scope))

    @property
    def is_valid(self) -> bool:
        return all(np.all(one.is_met) for one in self.requirements()) and self.cells() is not None

    @property
    def has_no_extent(self) -> bool:
        """Whether absorbing ends meet, as at the start of a range of sizes."""
        space = self.structure.scenario.space
        axes = space.bounds if space and space.bounds and space.boundary == "absorbing" else []
        return any(self.scope(low) == self.scope(high) for low, high in axes)

    def cycle(self, coarsening: float = 1.0) -> Cycle:
        if coarsening not in self._cycles:
            cells = self.cells(coarsening)
            assert cells is not None
            if self.habitat.has_grid_error:
                cells = cut_at_edges(self.structure, self.seasons, cells)
            seasons = [Season(self.structure, season, cells) for season in self.seasons]
            self._cycles[coarsening] = Cycle(seasons, self.lengths)
        return self._cycles[coarsening]

    def growth_rate(self, coarsening: float = 1.0) -> float:
        """NaN if it is in doubt, as on cells too wide for a kernel."""
        is_too_wide = self.habitat.is_bounded and self.cycle().cells.grid.dx > 2 * self.core
        if is_too_wide and not takes_coarse_cells(self.structure):
            return math.nan
        cycle = self.cycle(coarsening)
        return float(np.exp(np.max([-np.inf, *map(cycle.log_growth, cycle.classes())])))

    def grid_error(self, answer: float, on_grid: Callable[[float], float]) -> float:
        """The largest change in an answer when `on_grid` recomputes it on coarser grids."""
        return float(np.max([0, *(abs(on_grid(own) - answer) for own in _COARSER if self.habitat.has_grid_error)]))

    def has_allee_effect(self) -> bool:
        structure, shape = self.structure, self.cycle().cells.shape
        lifecycle = rates.lifecycle_of(structure)
        if structure.names_in(lifecycle).isdisjoint(structure.densities) and not lifecycle.inflow:
            return False
        places = self.cycle().cells.points(1) | {name: self.scope[name] for name in structure.maps}
        has_data = np.broadcast_to(habitable(structure, self.scope), shape)
        places = {name: np.broadcast_to(values, shape)[has_data] for name, values in places.items()}
        given = (structure.values.keys() - structure.maps) | varied_names(structure)
        for season in self.seasons:
            numbers = {name: np.asarray(season[name])[()] for name in given}
            for start in range(0, int(has_data.sum()), _CELLS_AT_ONCE):
                block = {
                    k: np.resize(v[start : start + _CELLS_AT_ONCE], (_CELLS_AT_ONCE, 1)) for k, v in places.items()
                }
                if _has_allee_effect_at(structure, numbers | block):
                    return True
        return False


@jit(0)
def _has_allee_effect_at(structure: Structure, values: Mapping[str, Any]) -> Array:
    return rises_with_density(structure, at_density(structure, structure.scope(values, jnp))).any()


def check_habitat(study: Study) -> Habitat:
    """Refuse a model that has no single growth rate, and raise the errors that all sets share."""
    structure, verb, space = study.structure, study.verb, study.structure.scenario.space
    rates.require_linear_form(structure, verb)
    if structure.traits.is_random:
        what = "a habitat that varies" if verb == "speed" else "a habitat"
        raise ModelError(f"{verb}: growth on {what} in random years is not computed; use simulate, with replicates")
    if study.precision != "float64":
        raise ModelError("precision: the growth rate on a habitat is an eigenvalue that needs float64")
    habitat = Habitat(structure, declared_grid(study) if structure.rasters else None)
    if not habitat.is_bounded and structure.names_in(rates.lifecycle_of(structure)) & {"x", "y"}:
        raise ModelError(
            "speed: the rates vary with place, so there is no one speed; use simulate, "
            "or give [space] bounds for the growth rate of a small population within them"
            if verb == "speed"
            else f"{verb}: the rates vary with place; give [space] bounds that hold all the habitat"
        )
    with np.errstate(all="ignore"), jax.enable_x64(True):
        first = Population(habitat, first_set(study))
        if sum(first.lengths) > _LONGEST_CYCLE:
            raise ModelError(f"environment.lasts: on a habitat, {verb} takes cycles of up to {_LONGEST_CYCLE:,} steps")
        raise_shared_faults(study, first.requirements())
        ends = [end for axis in space.bounds for end in axis] if space and space.bounds else []
        shaping = [*ends, *([space.dx] if space and space.dx else [])]
        if first.core > 0 and first.cells() is None and not study.is_swept(*shaping):
            raise ModelError("space: bounds are [low, high] with low below high, and dx is positive")
    return habitat


def coarse_cells_caution(study: Study, habitat: Habitat) -> str:
    """A note for a map whose cells are wider than a kernel in some set; otherwise empty."""
    if habitat.grid is None or not takes_coarse_cells(study.structure):
        return ""
    columns = study.design.columns
    extremes = {0, *(int(pick(column)) for column in columns.values() for pick in (np.argmin, np.argmax))}
    sets = (study.shared | {name: column[row] for name, column in columns.items()} for row in extremes)
    with np.errstate(all="ignore"), jax.enable_x64(True):
        core = min(Population(habitat, study.structure.scope(values, np)).core for values in sets)
    if not (core > 0 and is_narrower_than_a_cell(core, habitat.grid.dx)):
        return ""
    return (
        f"Cells of {habitat.grid.dx:g} are wider than a kernel, so individuals start anywhere in their cell. That "
        f"spreads them further than the kernel does. To resolve it, split the cells by a dx under {core:.3g}."
    )


OneSet = Callable[[Habitat, Mapping[str, Any]], dict[str, Any]]


def _each_set(habitat: Habitat, one_set: OneSet, chunk: Chunk) -> Arrays:
    shared = {name: np.asarray(value)[()] for name, value in chunk.shared.items()}
    with np.errstate(all="ignore"):
        sets = [{name: np.float64(own[row]) for name, own in chunk.swept.items()} for row in range(len(chunk.rows))]
        found = [one_set(habitat, shared | swept) for swept in sets]
    arrays = {name: np.array([one[name] for one in found], float) for name in found[0]}
    return arrays | {"status": arrays["status"].astype(np.int8)}


def habitat_job(habitat: Habitat, one_set: OneSet) -> Job:
    """`one_set` must return the same keys for every set, each with a scalar value."""
    cells = habitat.grid.cells if habitat.grid else 1 << 16
    working = 8 * cells * (len(habitat.structure.stages) * (KRYLOV_VECTORS + 16) + 64)
    return Job(
        partial(_each_set, habitat, one_set),
        cpu_chunk=1,
        working_bytes=working,
        result_bytes=1024,
        revision=1,
        in_turn=True,
    )

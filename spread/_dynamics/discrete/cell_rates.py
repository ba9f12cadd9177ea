"""Rates of a life cycle whose habitat has edges, or other detail, within the cells of the grid.

    a_i = (1 / dx) ∫ a(x) dx over cell i    for dispersing individuals on a line, where a(x) is not smooth
    a_i = a(x_i)                            otherwise

The midpoint value is very accurate for a smooth rate. Individuals that do not disperse meet the same point at every
step, so a mean would not describe them. The detail that is still missed counts towards the error of the speed.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.discrete.environment import in_each_state
from spread._dynamics.discrete.rates import lifecycle_of, parts_of
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.section import ScopedFormula
from spread._model.structure import Structure
from spread._space.cell_average import CellPoints, cell_points
from spread._space.grid import Grid
from spread._space.initial import on_grid

# Under this name, which no parameter can have, a scope holds the points at which each averaged rate is read.
_POINTS = "the points within cells"
_TRIAL_POINTS = 12  # points per cell, in the search for detail
_SMOOTHNESS_TOLERANCE = 5e-3  # how far a rate may be from a parabola within a cell, relative to its maximum


def _spatial_formulas(structure: Structure, entries: Iterable[ScopedFormula]) -> list[ScopedFormula]:
    return list(dict.fromkeys(entry for entry in entries if structure.depends_on(entry) & {"x", "y"}))


def _spatial_rates(structure: Structure, is_still: bool) -> list[ScopedFormula]:
    routes = (route for route, move in parts_of(structure) if move.is_still == is_still)
    return _spatial_formulas(structure, (term.rate for route in routes for term in route.terms))


def _uses_cell_means(structure: Structure, grid: Grid) -> bool:
    space = structure.scenario.space
    return len(grid.shape) == 1 and not (space and space.quadrature == "trapezoid")


class CellRates(NamedTuple):
    """One set's habitat on a grid. Rates are evaluated at zero density and at `typical`, such as the initial one."""

    structure: Structure
    scope: Scope
    grid: Grid
    typical: Any

    def _trial_values(self, entries: list[ScopedFormula], place: dict[str, Array]) -> Array:
        """(entries, *grid.shape): each formula at zero density plus at the typical one, summed over the seasons."""
        structure, here = self.structure, on_grid(self.scope, self.grid).where(place)
        seasons = in_each_state(structure, here) if structure.scenario.environment else [here]
        scopes = [at_density(structure, season, density) for season in seasons for density in (0.0, self.typical)]
        sums = (sum(jnp.nan_to_num(jnp.asarray(own(entry), float), posinf=0) for own in scopes) for entry in entries)
        return jax.lax.stop_gradient(jnp.stack([jnp.broadcast_to(one, self.grid.shape) for one in sums]))

    def _range_within_cells(self, entries: list[ScopedFormula]) -> Array:
        """(entries, *grid.shape): each formula's range within a cell, relative to its maximum; 0 where smooth."""

        def along_the_diagonal(offset: Array) -> Array:
            return self._trial_values(
                entries, {k: v + offset * self.grid.dx for k, v in self.grid.coordinates().items()}
            )

        def widen(found: Any, offset: Array) -> tuple[Any, None]:
            value = along_the_diagonal(offset)
            parabola = middle + offset * (after - before) + 2 * offset**2 * (after - 2 * middle + before)
            misfit = jnp.maximum(found[2], jnp.abs(value - parabola))
            return (jnp.minimum(found[0], value), jnp.maximum(found[1], value), misfit), None

        before, middle, after = jax.lax.map(along_the_diagonal, jnp.array([-0.4999, 0, 0.4999]))
        start = jnp.minimum(before, after), jnp.maximum(before, after), 0 * middle
        least, greatest, misfit = jax.lax.scan(widen, start, (jnp.arange(_TRIAL_POINTS) + 0.5) / _TRIAL_POINTS - 0.5)[0]
        top = jnp.abs(greatest).max(axis=tuple(range(1, greatest.ndim)), keepdims=True)
        return jnp.where(misfit > _SMOOTHNESS_TOLERANCE * top, (greatest - least) / top, 0)

    def averaging(self) -> dict[str, Any]:
        """The quadrature points that a scope needs for `rate_in_cells`."""
        entries = _spatial_rates(self.structure, is_still=False)
        if not (entries and _uses_cell_means(self.structure, self.grid)):
            return {}
        x, is_rough = self.grid.coordinates()["x"], self._range_within_cells(entries) > 0

        def trial(own_x: Array) -> Array:
            rows = jnp.broadcast_to(own_x, is_rough.shape)
            return jnp.concatenate(
                [self._trial_values([entry], {"x": row}) for entry, row in zip(entries, rows, strict=True)]
            )

        least, greatest, weight = cell_points(trial, x, self.grid.dx)
        columns = jnp.where(is_rough, least, x), jnp.where(is_rough, greatest, x), weight
        return {_POINTS: {entry.formula.text: CellPoints(*own) for entry, *own in zip(entries, *columns, strict=True)}}

    def missed_detail(self, decay_rate: Any) -> Array:
        """(x,): an estimate of the error in the log growth rate, for a front with this decay rate."""
        structure = self.structure
        moving = _spatial_rates(structure, is_still=False)
        others = _spatial_rates(structure, True) + _spatial_formulas(
            structure, lifecycle_of(structure).ceiling.values()
        )
        if not (moving or others):
            return jnp.zeros(self.grid.shape[-1])
        # Midpoint values misplace an edge by up to half a cell. Cell means err only as far as density varies in a cell.
        error_if_moving = self.grid.dx * decay_rate / 4 if _uses_cell_means(structure, self.grid) else 0.5
        shares = jnp.array([error_if_moving] * len(moving) + [0.5] * len(others), float)
        detail = self._range_within_cells(moving + others).reshape(len(shares), -1, self.grid.shape[-1])
        return (shares[:, None, None] * detail).max(axis=0).mean(axis=0)


def shapes_the_habitat(structure: Structure, names: Iterable[str]) -> bool:
    """Whether other values of these parameters may change `CellRates.averaging`."""
    return not structure.depends_on(*_spatial_rates(structure, is_still=False)).isdisjoint(names)


def rate_in_cells(scope: Scope, rate: ScopedFormula) -> Any:
    """A rate in each cell: its mean there, if `scope` has the points for that."""
    points = scope.get(_POINTS, {}).get(rate.formula.text)
    return scope(rate) if points is None else points.mean(lambda x: scope.where({"x": x})(rate))

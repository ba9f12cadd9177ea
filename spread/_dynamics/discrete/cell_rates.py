"""Rates of a life cycle whose habitat has edges, or other detail, within the cells of the grid.

A rate is read at the middle of each cell, which is very accurate while it changes smoothly. On a line, in a cell
where it does not, the rate of those that move is the mean over the cell. Those that stay meet the same place step
after step, so a mean would not describe them. The detail that is still missed counts towards the error of the speed.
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
_TRIED = 12  # points per cell, in the search for detail
_SMOOTH = 5e-3  # of a rate's greatest value: how far from a parabola it may be within a cell


def _of_place(structure: Structure, entries: Iterable[ScopedFormula]) -> list[ScopedFormula]:
    return list(dict.fromkeys(entry for entry in entries if structure.depends_on(entry) & {"x", "y"}))


def _rates_of_place(structure: Structure, is_still: bool) -> list[ScopedFormula]:
    routes = (route for route, move in parts_of(structure) if move.is_still == is_still)
    return _of_place(structure, (term.rate for route in routes for term in route.terms))


def _averages(structure: Structure, grid: Grid) -> bool:
    space = structure.scenario.space
    return len(grid.shape) == 1 and not (space and space.quadrature == "trapezoid")


class CellRates(NamedTuple):
    """One set's habitat on a grid. Rates are tried at zero density, and at a `typical` one such as the start's."""

    structure: Structure
    scope: Scope
    grid: Grid
    typical: Any

    def _trial(self, entries: list[ScopedFormula], place: dict[str, Array]) -> Array:
        """(entries, *grid.shape): each formula, summed over the seasons, at zero density and at the typical one."""
        structure, here = self.structure, on_grid(self.scope, self.grid).where(place)
        seasons = in_each_state(structure, here) if structure.scenario.environment else [here]
        scopes = [at_density(structure, season, density) for season in seasons for density in (0.0, self.typical)]
        sums = (sum(jnp.nan_to_num(jnp.asarray(own(entry), float), posinf=0) for own in scopes) for entry in entries)
        return jax.lax.stop_gradient(jnp.stack([jnp.broadcast_to(one, self.grid.shape) for one in sums]))

    def _detail(self, entries: list[ScopedFormula]) -> Array:
        """(entries, *grid.shape): each formula's range within a cell, over its greatest value; 0 where it is smooth."""

        def along_the_diagonal(offset: Array) -> Array:
            return self._trial(entries, {k: v + offset * self.grid.dx for k, v in self.grid.coordinates().items()})

        def widen(found: Any, offset: Array) -> tuple[Any, None]:
            value = along_the_diagonal(offset)
            parabola = middle + offset * (after - before) + 2 * offset**2 * (after - 2 * middle + before)
            misfit = jnp.maximum(found[2], jnp.abs(value - parabola))
            return (jnp.minimum(found[0], value), jnp.maximum(found[1], value), misfit), None

        before, middle, after = jax.lax.map(along_the_diagonal, jnp.array([-0.4999, 0, 0.4999]))
        start = jnp.minimum(before, after), jnp.maximum(before, after), 0 * middle
        least, greatest, misfit = jax.lax.scan(widen, start, (jnp.arange(_TRIED) + 0.5) / _TRIED - 0.5)[0]
        top = jnp.abs(greatest).max(axis=tuple(range(1, greatest.ndim)), keepdims=True)
        return jnp.where(misfit > _SMOOTH * top, (greatest - least) / top, 0)

    def averaging(self) -> dict[str, Any]:
        """What a scope needs for `rate_in_cells`."""
        entries = _rates_of_place(self.structure, is_still=False)
        if not (entries and _averages(self.structure, self.grid)):
            return {}
        x, is_rough = self.grid.coordinates()["x"], self._detail(entries) > 0

        def trial(own_x: Array) -> Array:
            rows = jnp.broadcast_to(own_x, is_rough.shape)
            return jnp.concatenate([self._trial([entry], {"x": row}) for entry, row in zip(entries, rows, strict=True)])

        least, greatest, weight = cell_points(trial, x, self.grid.dx)
        columns = jnp.where(is_rough, least, x), jnp.where(is_rough, greatest, x), weight
        return {_POINTS: {entry.formula.text: CellPoints(*own) for entry, *own in zip(entries, *columns, strict=True)}}

    def missed_detail(self, decay_rate: Any) -> Array:
        """Along x: about how far the logarithm of the growth rate may be off, for a front with this decay rate."""
        structure = self.structure
        moving = _rates_of_place(structure, is_still=False)
        others = _rates_of_place(structure, True) + _of_place(structure, lifecycle_of(structure).ceiling.values())
        if not (moving or others):
            return jnp.zeros(self.grid.shape[-1])
        # A sampled edge is misplaced by up to half a cell. An averaged one errs only as density varies in a cell.
        of_moving = self.grid.dx * decay_rate / 4 if _averages(structure, self.grid) else 0.5
        shares = jnp.array([of_moving] * len(moving) + [0.5] * len(others), float)
        detail = self._detail(moving + others).reshape(len(shares), -1, self.grid.shape[-1])
        return (shares[:, None, None] * detail).max(axis=0).mean(axis=0)


def shapes_the_habitat(structure: Structure, names: Iterable[str]) -> bool:
    """Whether other values of these parameters may change `CellRates.averaging`."""
    return not structure.depends_on(*_rates_of_place(structure, is_still=False)).isdisjoint(names)


def rate_in_cells(scope: Scope, rate: ScopedFormula) -> Any:
    """A rate in each cell: its mean there, if `scope` has the points for that."""
    points = scope.get(_POINTS, {}).get(rate.formula.text)
    return scope(rate) if points is None else points.mean(lambda x: scope.where({"x": x})(rate))

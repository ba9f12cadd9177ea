"""Reaction-diffusion as a problem for the integrator: second differences, and rates averaged over cells.

Every step is a local sum, so the far tail keeps its relative accuracy and round-off seeds nothing ahead of a front.
States are (stage, x, batch).
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from spread._dynamics.continuous import equations
from spread._dynamics.continuous.diffusion import coefficients
from spread._model.structure import Structure
from spread._numerics.ode.integrator import Jump, Problem
from spread._space.cell_average import cell_points
from spread._space.grid import Grid
from spread._space.initial import habitable

# Shares of the initial peak, and of the run, at which formulas are tried to find how the habitat varies in a cell.
_TRIAL_DENSITIES = np.array([0.37, 0.0061])
_TRIAL_TIMES = np.arange(1, 9) * (5**0.5 - 1) / 2 % 1


def boundary_of(structure: Structure) -> str:
    """A line that was chosen for the run stands for an endless one, so nothing is lost at its ends."""
    space = structure.scenario.space
    if not (structure.rasters or (space and space.bounds)):
        return "reflecting"
    return space.boundary if space else "absorbing"


def second_difference(y: Array, boundary: str) -> Array:
    if boundary == "periodic":
        return jnp.roll(y, 1, axis=1) + jnp.roll(y, -1, axis=1) - 2 * y
    padded, point = jnp.pad(y, ((0, 0), (1, 1), (0, 0))), jnp.arange(y.shape[1])[:, None]
    neighbours = jnp.where((point == 0) | (point == y.shape[1] - 1), 1, 2)
    return padded[:, :-2] + padded[:, 2:] - neighbours * y


def _with_coarse_copy(values: Array, axis: int = 0) -> Array:
    """The cells, followed by the means of their pairs."""
    cells = jnp.moveaxis(values, axis, 0)
    return jnp.moveaxis(jnp.concatenate([cells, (cells[:-1:2] + cells[1::2]) / 2]), 0, axis)


def problem_on_line(
    structure: Structure, values: Mapping[str, Any], grid: Grid, y: Array, duration: float, with_coarse_copy: bool
) -> Problem:
    """Absorbing ends, and cells of a map that have no data, are held at zero.

    A coarse copy is the same line with cells twice as wide. It follows the line in the state, and shares its steps.
    """
    values, boundary, cells = {**values, **grid.coordinates()}, boundary_of(structure), grid.cells
    if with_coarse_copy:
        values |= {name: _with_coarse_copy(values[name]) for name in ("x", *structure.maps)}
        y = _with_coarse_copy(y, axis=1)
    scope, point = equations.scope_by_place(structure, values, jnp), np.arange(y.shape[1])[:, None]
    is_open = habitable(structure, scope)
    if boundary == "absorbing":
        is_open = is_open & ~np.isin(point, (0, cells - 1, cells, len(point) - 1))
    exchange = jnp.stack([jnp.broadcast_to(d, y.shape[-1:]) for d in coefficients(structure, scope)]) / grid.dx**2
    local = _local_problem(structure, values, grid.dx * (1 + (point >= cells)), jnp.where(is_open, y, 0), duration)

    def field(t: Array, y: Array, past: tuple[Array, ...]) -> Array:
        curvature = second_difference(y[:, :cells], boundary)
        if with_coarse_copy:
            curvature = jnp.concatenate([curvature, second_difference(y[:, cells:], boundary) / 4], axis=1)
        return jnp.where(is_open, local.field(t, y, past) + exchange[:, None] * curvature, 0)

    def confined(apply: Any, t: Array, y: Array) -> Array:
        return jnp.where(is_open, apply(t, y), 0)

    jumps = [Jump(jump.clock, partial(confined, jump.apply)) for jump in local.jumps]
    return local._replace(field=Partial(field), jumps=jumps, fastest=4 * exchange.max(axis=0))


def _local_problem(structure: Structure, values: Mapping[str, Any], widths: Any, y: Array, duration: float) -> Problem:
    """Growth and pulses in each cell alone. Those that are formulas of `x` are averaged over the cell."""

    def at(x: Array) -> Problem:
        return equations.build_problem(structure, {**values, "x": x}, y, duration)

    middles = at(values["x"])
    peaks = jax.lax.stop_gradient(jnp.where(y.any(axis=1), y.max(axis=1), middles.scale))[:, None]

    def averaged(formulas: Any, rule: Callable[..., Array]) -> Callable[..., Array]:
        """`rule` takes x, and then the time, the state and any past states."""
        used = structure.names_in(formulas)
        if "x" not in used:
            return partial(rule, values["x"])
        times = _TRIAL_TIMES if "t" in used else np.zeros(len(_TRIAL_DENSITIES))
        trials = jnp.asarray([duration * times, np.resize(_TRIAL_DENSITIES, len(times))], y.dtype)
        # Unequal weights keep one population's gain from hiding another's loss.
        weights = jnp.sqrt(jnp.arange(2, 2 + len(y), dtype=y.dtype))[:, None, None]

        def trial(x: Array) -> Array:
            def once(t: Array, share: Array) -> Array:
                state = jnp.broadcast_to(share * peaks, y.shape)
                found = rule(x, jnp.full(y.shape[-1:], t), state, (state,) * len(middles.delays))
                return (weights * found / state).sum(axis=0)

            return jax.vmap(once)(*trials).sum(axis=0)

        points = cell_points(trial, values["x"][:, None], jnp.asarray(widths, y.dtype))
        return lambda *arguments: points.mean(lambda x: rule(x, *arguments))

    def pulse(number: int, x: Array, t: Array, y: Array, _: Any = ()) -> Array:
        apply = at(x).jumps[number].apply
        assert apply is not None
        return apply(t, y)

    scenario = structure.scenario
    jumps = [
        Jump(jump.clock, averaged(scenario.pulses[number].changes, partial(pulse, number)))
        for number, jump in enumerate(middles.jumps)
    ]
    return middles._replace(field=averaged(scenario.growth, lambda x, *rest: at(x).field(*rest)), jumps=jumps)

"""Reaction-diffusion as a problem for the integrator, by the method of lines. States are (stage, x, batch).

    ∂n/∂t = f(n, x, t) + D·∂²n/∂x²

The derivative in x is a second difference, and f is averaged over each cell.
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
from spread._space.movement import Diffusion

# Fractions of the initial peak and of the duration, at which formulas are evaluated to find how they vary in a cell.
_TRIAL_DENSITIES = np.array([0.37, 0.0061])
_TRIAL_TIMES = np.arange(1, 9) * (5**0.5 - 1) / 2 % 1


def problem_on_line(
    structure: Structure, values: Mapping[str, Any], line: Diffusion, y: Array, duration: float
) -> Problem:
    """Cells that are not open are held at zero."""
    values, y = {**values, **line.grid.coordinates()}, line.extended(y, axis=1)
    values |= {name: line.extended(values[name]) for name in ("x", *structure.maps)}
    scope = equations.scope_by_place(structure, values, jnp)
    is_open = line.open_cells(structure, scope)
    exchange = line.exchange_rate(
        jnp.stack([jnp.broadcast_to(d, y.shape[-1:]) for d in coefficients(structure, scope)])
    )
    local = _local_problem(structure, values, line.cell_widths(), jnp.where(is_open, y, 0), duration)

    def field(t: Array, y: Array, past: tuple[Array, ...]) -> Array:
        return jnp.where(is_open, local.field(t, y, past) + line.net_inflow(exchange, y), 0)

    def confined(apply: Any, t: Array, y: Array) -> Array:
        return jnp.where(is_open, apply(t, y), 0)

    jumps = [Jump(jump.clock, partial(confined, jump.apply)) for jump in local.jumps]
    return local._replace(field=Partial(field), jumps=jumps, fastest=line.fastest_decay(exchange.max(axis=0)))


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

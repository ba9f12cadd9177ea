"""The compiled programs: a model's residual and Jacobian at many states, and a run from its initial state.

A life cycle is a map F, and so is one period of `[growth]` with periodic pulses: the residual is F(y) − y. Any other
`[growth]` is a flow, whose residual is dy/dt. The state y has n = stages × patches entries.

Each program takes `numbers`, (parameters, batch), with a row for each of `number_names`, so that it serves any sweep.
`turns`, (batch,), is the number of times that a map is iterated.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.continuous import equations
from spread._dynamics.discrete.step import advance, as_state
from spread._model.structure import Structure
from spread._numerics.ode.integrator import Path, Stepping, integrate, integrate_path
from spread._space.initial import initial_density
from spread._space.network import patch_count
from spread._status import Status
from spread._steady import period_map
from spread._sweep.compiling import jit_with

Values = Mapping[str, Any]
BESIDE_ZERO = 1e-140  # the density at which a limit at zero is evaluated


@cache
def compiled(program: Callable[..., Any], static_arguments: int) -> Callable[..., Any]:
    """Compiling is most of the wait here, and XLA's older CPU emitters halve it."""
    return jit_with(program, tuple(range(static_arguments)), {"xla_cpu_use_fusion_emitters": False})


def number_names(structure: Structure) -> list[str]:
    return sorted(set(structure.values) - structure.by_patch)


def is_map(structure: Structure) -> bool:
    return structure.traits.time == "discrete" or bool(period_map.period_entries(structure))


def _values(structure: Structure, by_patch: Values, numbers: Array) -> dict[str, Any]:
    return {**by_patch, **dict(zip(number_names(structure), numbers, strict=True))}


def initial_states(structure: Structure, values: Values, sets: int) -> Array:
    """The initial state of each set, (n, batch)."""
    if structure.traits.time == "continuous":
        scope = equations.scope_by_place(structure, values, jnp)
        return equations.initial_state(structure, scope, sets).reshape(-1, sets)

    def one_set(numbers: Values, _: Array) -> Array:
        return initial_density(structure, structure.scope(numbers, jnp), None)

    return jax.vmap(one_set, out_axes=-1)(values, jnp.arange(sets))


def _iterated(structure: Structure, values: Values, y: Array, turns: Array) -> Array:
    scope = structure.scope(values, jnp)

    def turn(number: Array, y: Array) -> Array:
        return jnp.where(number < turns, jnp.asarray(advance(structure, scope, as_state(y))), y)

    return jax.lax.fori_loop(0, turns.max().astype(int), turn, y)


def _residual(
    structure: Structure,
    stepping: Stepping,
    values: Values,
    states: Array,
    turns: Array,
    seeds_absent: Array,
    loosening: Array,
) -> tuple[Array, Array]:
    """The residual, (n, batch), and whether its derivatives are resolved.

    `states` is (1 + delays, n, batch): the present, and then the past at each delay.
    """
    (y, *past), always = states, jnp.ones(len(turns), bool)
    if structure.traits.time == "discrete":
        return _iterated(structure, values, y, turns) - y, always
    shape = (len(structure.stages), patch_count(structure), -1)
    if is_map(structure):
        after, is_resolved = period_map.after_periods(
            structure, stepping, values, y.reshape(shape), turns, seeds_absent, loosening
        )
        return after.reshape(y.shape) - y, is_resolved
    field = equations.build_problem(structure, values, y.reshape(shape), 0.0).field
    slope = field(jnp.zeros_like(turns), y.reshape(shape), tuple(one.reshape(shape) for one in past))
    return slope.reshape(y.shape), always


def _with_derivatives(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """The value and the derivatives by each row of `at`. Sets are independent, so one JVP per row serves them all."""
    seeds = jnp.broadcast_to(jnp.eye(len(at))[..., None], (len(at), *at.shape))
    return jax.vmap(lambda seed: jax.jvp(function, (at,), (seed,)), out_axes=(None, 0))(seeds)


def linearised(
    structure: Structure,
    stepping: Stepping,
    name: str | None,
    by_patch: Values,
    numbers: Array,
    z: Array,
    seeds_absent: Array,
    turns: Array,
    loosening: Array,
) -> dict[str, Array]:
    """The fields of `Linear`, and the initial state with its derivative by the parameter `name`, all batch first.

    `z` is (n + 1, batch): the state, and then the value of that parameter. `loosening` multiplies the tolerance of a
    period map.
    """
    size, sets, delays = len(z) - 1, z.shape[1], equations.distinct_delays(structure)

    def values_at(value: Array) -> dict[str, Any]:
        return _values(structure, by_patch, numbers) | ({name: value} if name else {})

    def change(at: Array) -> tuple[Array, Array]:
        states = at[:-1].reshape(-1, size, sets)
        difference, is_resolved = _residual(
            structure, stepping, values_at(at[-1]), states, turns, seeds_absent, loosening
        )
        return difference, is_resolved.astype(float)

    (residual, is_resolved), (slopes, _) = _with_derivatives(change, jnp.concatenate([z[:-1]] * len(delays) + [z]))
    by_state = slopes[:-1].reshape(-1, size, size, sets).transpose(3, 0, 2, 1)
    initial, initial_slope = _with_derivatives(lambda at: initial_states(structure, values_at(at[0]), sets), z[-1:])
    scope = structure.scope(values_at(z[-1]), jnp)
    return {
        "residual": residual.T,
        "jacobian": jnp.concatenate([by_state.sum(axis=1), slopes[-1].T[..., None]], axis=2),
        "delayed": by_state[:, 1:],
        "delays": jnp.array([jnp.broadcast_to(scope(delay), (sets,)) for delay in delays]).reshape(-1, sets).T,
        "is_resolved": is_resolved > 0,
        "initial": initial.T,
        "initial_slope": initial_slope[0].T,
    }


def orbit_path(
    structure: Structure, stepping: Stepping, by_patch: Values, numbers: Array, y: Array, turns: Array
) -> tuple[Path, Array]:
    """The integrator's steps over `turns` periods from `y`, (n, 1), and how many of them there are."""
    values, shape = _values(structure, by_patch, numbers), (len(structure.stages), -1, 1)
    room = min(stepping.max_steps, (1 << 22) // len(y))
    path, count = integrate_path(period_map.problem_over(structure, values, y.reshape(shape), turns), stepping, room)
    return path._replace(coefficients=path.coefficients.reshape(room, -1, len(y))), count


def orbit_derivatives(structure: Structure, by_patch: Values, numbers: Array, y: Array) -> dict[str, Array]:
    """At the states y, (n, batch): the field's Jacobian, and each periodic pulse's result and Jacobian."""
    shape, zeros = (len(structure.stages), -1, y.shape[1]), jnp.zeros(y.shape[1])
    problem = period_map.problem_over(structure, _values(structure, by_patch, numbers), y.reshape(shape), zeros)

    def slope_and_jumps(at: Array) -> Array:
        jumped = [apply(zeros, at.reshape(shape)) for _, apply in problem.jumps if apply]
        floored = [jnp.where(state < 0, 0, state) for state in jumped]
        return jnp.stack([problem.field(zeros, at.reshape(shape), ()), *floored]).reshape(-1, *y.shape)

    values, slopes = _with_derivatives(slope_and_jumps, y)
    # Automatic differentiation of n·√n gives NaN at zero, so take the limit from above.
    beside = _with_derivatives(slope_and_jumps, jnp.maximum(y, BESIDE_ZERO))[1]
    beside = jnp.where(jnp.abs(beside) < 1e30 * BESIDE_ZERO, 0, beside)
    jacobians = jnp.where(jnp.isfinite(slopes), slopes, beside).transpose(3, 1, 2, 0)
    return {
        "of_field": jacobians[:, 0],
        "is_held": ((y <= 0) & (values[0] < 0)).T,  # at zero, by a quota
        "jumped": values[1:].transpose(2, 0, 1),
        "of_jumps": jacobians[:, 1:],
    }


def run_from_start(
    structure: Structure, stepping: Stepping, by_patch: Values, numbers: Array, length: Array
) -> dict[str, Array]:
    """The state, (batch, n), after a `length` of time or that many iterations of a map. A length of 0 costs nothing."""
    values, sets = _values(structure, by_patch, numbers), len(length)
    y = initial_states(structure, values, sets)
    if structure.traits.time == "discrete":
        y = _iterated(structure, values, y, length)
        status = jnp.select([(y > 1e100).any(axis=0), jnp.isnan(y).any(axis=0)], [Status.BLOW_UP, Status.INVALID])
        return {"state": y.T, "status": status}
    y = y.reshape(len(structure.stages), -1, sets)
    problem = equations.build_problem(structure, values, y, period_map.run_duration(structure, values, length))
    solution = integrate(problem, stepping, length > 0)
    return {"state": solution.y.reshape(-1, sets).T, "status": solution.status}

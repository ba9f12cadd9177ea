"""One step of a life cycle as a pure JAX function."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.discrete.cell_rates import CellRates, shapes_the_habitat
from spread._dynamics.discrete.step import Schemes, advance, as_state, at_step, build_dispersals
from spread._errors import ModelError
from spread._model.model import Model
from spread._simulate.discrete.choose_grid import choose_discretisation
from spread._space.grid import declared_grid
from spread._space.initial import initial_density, on_grid
from spread._study.study import Study

_STEPS_PLANNED_FOR = 1000


def step_function(model: Model) -> Callable[..., Array]:
    """`step(density, parameters=None, t=0)`: the densities one step on, for your own `jax.jit`, `grad` and `vmap`.

    `density` is shaped like `simulate(model, steps=0).final`, and `parameters` holds the values that differ from the
    model's. It computes in the caller's precision. A negative rate gives NaN.
    """
    precision = "float64" if jnp.result_type(float) == jnp.float64 else "float32"
    study = Study("simulate", model, None, {"precision": precision})
    structure, grid = study.structure, None
    if structure.scenario.lifecycle is None:
        raise ModelError("step_function takes a [lifecycle]; a [growth] model has no steps, so use simulate")
    if structure.scenario.environment:
        raise ModelError("step_function takes no [environment]; leave it out, and pass each step's parameters")
    schemes: Schemes = ()
    if structure.traits.has_grid:
        if (grid := declared_grid(study)) is None:
            raise ModelError("step_function needs a fixed grid; give bounds and dx under [space]")
        schemes = choose_discretisation(study, structure.scenario.run.steps or _STEPS_PLANNED_FOR, None).schemes
    shape = (len(structure.stages), *(grid.shape if grid else ()))

    @jax.jit
    def averaging(values: dict[str, Array]) -> dict[str, Any]:
        if grid is None:
            return {}
        with jax.numpy_rank_promotion("allow"):
            scope = structure.scope(values, jnp)
            return CellRates(structure, scope, grid, initial_density(structure, scope, grid).max()).averaging()

    @jax.jit
    def compiled(density: Array, values: dict[str, Array], averaged: dict[str, Any], t: Array) -> Array:
        with jax.numpy_rank_promotion("allow"), jax.default_matmul_precision("highest"):
            scope = structure.scope(values, jnp)
            dispersals = build_dispersals(structure, schemes, scope, grid, None) if grid else None
            now = at_step(on_grid(scope, grid).where(averaged), {}, t)
            return jnp.asarray(advance(structure, now, as_state(density), dispersals))

    as_floats = functools.partial(jnp.asarray, dtype=float)
    as_declared = averaging(jax.tree.map(as_floats, study.shared))

    def step(density: Any, parameters: Mapping[str, Any] | None = None, t: Any = 0) -> Array:
        structure.require_parameters(parameters or {}, "step_function")
        if jnp.shape(density) != shape:
            raise ModelError(f"step_function: expected densities shaped {shape}, not {jnp.shape(density)}")
        values = {name: as_floats(value) for name, value in {**study.shared, **(parameters or {})}.items()}
        averaged = averaging(values) if shapes_the_habitat(structure, parameters or ()) else as_declared
        return compiled(as_floats(density), values, averaged, as_floats(t))

    return step

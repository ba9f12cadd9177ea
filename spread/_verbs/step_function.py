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
from spread._model.traits import Traits
from spread._simulate.discrete.choose_grid import choose_discretisation
from spread._space.grid import declared_grid
from spread._space.initial import initial_density, on_grid
from spread._study.study import Study

_STEPS_PLANNED_FOR = 1000  # the length of run that the convolution is chosen for, if [run] gives none


def step_function(model: Model) -> Callable[..., Array]:
    """One step of a life cycle as a pure function, for your own `jax.jit`, `grad` and `vmap`.

    It is the step of `simulate`, computed in the caller's precision::

        n_i(x, t + 1) = Σ_j ∫ k_ij(x − y) · b_ij(n(y, t)) · n_j(y, t) dy

    Parameters
    ----------
    model : Model
        A `[lifecycle]` with no `[environment]`. In space it needs a fixed grid, such as `bounds` and `dx` give.

    Returns
    -------
    function
        `step(density, parameters=None, t=0)` returns the densities one step later. `density` is shaped like
        `simulate(model, steps=0).final`: (stage,), (stage, x) or (stage, y, x). `parameters` is a dict of the values
        that differ from the model's, and `t` is the time that formulas see. There is no status: a negative rate
        gives NaN.

    Examples
    --------
    The Ricker map takes n to n·exp(r·(1 − n / 100)).

    >>> import spread
    >>> import numpy as np
    >>> step = spread.step_function(spread.load("ricker"))
    >>> round(float(step(np.array([50.0]), {"r": 2.0})[0]), 1)
    135.9
    """
    precision = "float64" if jnp.result_type(float) == jnp.float64 else "float32"
    study = Study("simulate", model, None, {"precision": precision})
    structure, grid = study.structure, None
    match structure.traits:
        case Traits(time="continuous"):
            raise ModelError("step_function takes a [lifecycle]; a [growth] model has no steps, so use simulate")
        case Traits(environment="cycle" | "random"):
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

"""The speed as a pure JAX function of the parameters."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from spread._errors import ModelError
from spread._linear.constant.sensitivity import sensitivities
from spread._linear.constant.solve import linearise, solve_with_gradients
from spread._linear.constant.speed import check_for_speed
from spread._model.model import Model
from spread._status import Status
from spread._study.study import Study, require_model
from spread._sweep.job import Chunk


def speed_function(model: Model) -> Callable[[Mapping[str, Any]], Array]:
    """The invasion speed as a pure function of the parameters, for your own `jax.jit`, `grad` and `vmap`.

    It is the rightward speed of `speed`, c* = min over s > 0 of ln ρ(H(s)) / s, computed in the caller's precision. It
    has first derivatives only.

    Parameters
    ----------
    model : Model
        A `[lifecycle]` in a uniform habitat and a constant environment.

    Returns
    -------
    function
        `speed(parameters)` takes a dict of the parameters that differ from the model's, each one number, and returns
        a scalar array. There is no status: the speed is 0 without growth, infinite under a fat-tailed kernel, and NaN
        if it is in doubt, as under an Allee effect.

    Examples
    --------
    >>> import spread
    >>> import jax
    >>> speed = spread.speed_function(spread.load("triatomine"))
    >>> value, gradient = jax.value_and_grad(speed)({"diapause": 0.4})
    >>> round(float(value), 2), round(float(gradient["diapause"]), 1)
    (19.74, -3.8)
    """
    structure = require_model(model)._structure
    if not structure.traits.is_one_matrix:
        raise ModelError(
            "speed_function takes a [lifecycle] in a uniform, constant habitat; "
            "for this model, use speed with over= and sensitivities=True"
        )

    @functools.cache
    def function_of(names: tuple[str, ...]) -> Callable[[dict[str, Array]], Array]:
        structure.require_parameters(names, "speed_function")
        study = Study("speed", model, dict.fromkeys(names, (1.0,)), {})
        check_for_speed(study)
        return jax.jit(_differentiable(study))

    def speed(parameters: Mapping[str, Any]) -> Array:
        if not isinstance(parameters, Mapping):
            raise ModelError(f"speed_function: expected a dict of parameters, not {type(parameters).__name__}")
        values = {name: jnp.asarray(value, float) for name, value in parameters.items()}
        for name, value in values.items():
            if value.ndim:
                raise ModelError(f"speed_function: {name} must be one number; for many, use jax.vmap")
        return function_of(tuple(sorted(parameters)))(values)

    return speed


def _differentiable(study: Study) -> Callable[[dict[str, Array]], Array]:
    """The speed with a custom derivative, which comes from the Perron vectors and never from the solver's loops."""
    structure = study.structure

    @jax.custom_jvp
    def speed_and_gradient(values: dict[str, Array]) -> tuple[Array, Array]:
        shared = {name: jnp.asarray(value, float) for name, value in study.shared.items()}
        chunk = Chunk(shared | values, {}, jnp.zeros(1, int))
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            found, gradients = solve_with_gradients(linearise(structure, chunk))
            gradient = sensitivities(structure, chunk, found, gradients)["sensitivity"][0]
        return found["speed"][0], jnp.where(found["status"][0] == Status.NO_GROWTH.value, 0, gradient)

    @speed_and_gradient.defjvp
    def _(*_: Any) -> NoReturn:
        raise ModelError("speed_function has first derivatives only; take differences of the gradient")

    @jax.custom_jvp
    def speed(values: dict[str, Array]) -> Array:
        return speed_and_gradient(values)[0]

    @functools.partial(speed.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        value, gradient = speed_and_gradient(primals[0])
        by_name = dict(zip(structure.scalar_parameters, gradient, strict=True))
        terms = (by_name[name] * step for name, step in tangents[0].items() if not isinstance(step, SymbolicZero))
        return value, sum(terms, jnp.zeros_like(value))

    return speed

"""Compiling a chunk's program for the one CPU thread that runs it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_FOR_ONE_THREAD = {
    # The other cores have chunks of their own, and a loop that does not divide evenly among them takes twice as long.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies of a loop's state
}


def jit_with(program: Callable[..., Any], static_argnums: tuple[int, ...], options: dict[str, Any]) -> Any:
    """`jax.jit` with XLA's `options`, or without if this JAX no longer knows them. They affect only speed."""
    try:
        jax.jit(jax.numpy.negative).lower(1.0).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        options = {}
    return jax.jit(program, static_argnums=static_argnums, compiler_options=options)


def jit_for_one_thread(
    *static_argnums: int,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`jax.jit`, but XLA does not share each loop among the cores."""

    def decorate(program: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        nested: Any = jax.jit(program, static_argnums=static_argnums)  # JAX takes options only at the outermost level
        outermost = functools.cache(lambda: jit_with(program, static_argnums, _FOR_ONE_THREAD))

        @functools.wraps(program)
        def compiled(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
            return (nested if is_traced else outermost())(*arguments, **keywords)

        return compiled

    return decorate

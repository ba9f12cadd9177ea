"""Compiling a chunk's program for the one CPU thread that runs it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_UNSHARED_LOOPS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def jit_for_one_thread(
    *static_argnums: int,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`jax.jit`, but XLA does not share each loop among the cores.

    The other cores have chunks of their own, and a loop that does not divide evenly among them takes twice as long.
    """

    def decorate(program: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        nested: Any = jax.jit(program, static_argnums=static_argnums)  # JAX takes options only at the outermost level
        outermost: Any = jax.jit(program, static_argnums=static_argnums, compiler_options=_UNSHARED_LOOPS)

        @functools.wraps(program)
        def compiled(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
            return (nested if is_traced else outermost)(*arguments, **keywords)

        return compiled

    return decorate

"""Compiling spread's programs: with which of XLA's options, and once only.

Use these in place of `jax.jit` for every program that the host calls, so that later processes reuse it.
"""

import functools
import threading
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax

from spread._sweep import cache
from spread._sweep.devices import ran_out_of_memory

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_FOR_ONE_THREAD = {
    # The other cores have chunks of their own, and a loop that does not divide evenly among them takes twice as long.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies of a loop's state
}
_UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_MOST_VARIANTS_IN_MEMORY = 256  # of one program
# The settings that differ between calls and change what is traced. `devices.computing` fixes the others.
_TRACE_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)

_is_brief = ContextVar("is_brief", default=False)


def briefly(compute: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call `compute`, whose programs will run so briefly that optimising their CPU code would take longer.

    Such code runs several times slower, and may differ in the last digit. For a job: `partial(briefly, compute)`.
    """
    token = _is_brief.set(True)
    try:
        return compute(*arguments)
    finally:
        _is_brief.reset(token)


def jit(*static_argnums: int) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """A decorator like `jax.jit`. Static arguments must be given by position."""
    return lambda program: jit_with(program, static_argnums, {})


def jit_for_one_thread(
    *static_argnums: int,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`jit`, but XLA does not share each loop among the cores."""
    return lambda program: jit_with(program, static_argnums, _FOR_ONE_THREAD)


def jit_with(program: Callable[..., Any], static_argnums: tuple[int, ...], options: Mapping[str, Any]) -> Any:
    """`jit` with XLA's `options`, which must affect only speed. Within another program, that one's options apply."""
    jitted = jax.jit(program, static_argnums=static_argnums, keep_unused=True)
    variants: dict[Any, Any] = {}
    one_at_a_time = threading.Lock()

    @functools.wraps(program)
    def call(*arguments: Any, **keywords: Any) -> Any:
        dynamic = [argument for index, argument in enumerate(arguments) if index not in static_argnums]
        leaves, tree = jax.tree.flatten((dynamic, keywords))
        if _setting("jax_disable_jit") or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jitted(*arguments, **keywords)
        device = _device_of(leaves)
        is_brief = _is_brief.get() and device.platform == "cpu"
        static = tuple((type(arguments[index]), arguments[index]) for index in static_argnums)
        settings = tuple(map(_setting, _TRACE_SETTINGS))
        key = (static, tree, tuple(map(_type_of, leaves)), settings, device, is_brief)
        if (compiled := variants.get(key)) is None:
            with one_at_a_time:
                if (compiled := variants.get(key)) is None:
                    chosen = {**options, **(_UNOPTIMISED if is_brief else {})}
                    with jax.default_device(None if device == jax.local_devices()[0] else device):
                        described = [a if i in static_argnums else _types_of(a) for i, a in enumerate(arguments)]
                        traced = jitted.trace(*described, **_types_of(keywords))
                        compiled = variants[key] = _load_or_compile(traced, chosen, device)
                    if len(variants) > _MOST_VARIANTS_IN_MEMORY:
                        del variants[next(iter(variants))]
        return compiled(*dynamic, **keywords)

    return call


def _setting(name: str) -> Any:
    """The value of one of JAX's settings in this thread."""
    return getattr(jax.config, name)


def _type_of(array: Any) -> tuple[Any, ...]:
    """The shape, dtype and weakness. An array's own attributes are much quicker to read than `jax.typeof`."""
    described = array if isinstance(array, jax.Array) else jax.typeof(array)
    return described.shape, described.dtype, described.weak_type


def _types_of(arrays: Any) -> Any:
    """Shapes and types alone, so that a program's text does not depend on where its arguments were made."""

    def describe(array: Any) -> jax.ShapeDtypeStruct:
        shape, dtype, is_weak = _type_of(array)
        return jax.ShapeDtypeStruct(shape, dtype, weak_type=is_weak)

    return jax.tree.map(describe, arrays)


def _device_of(arguments: list[Any]) -> Any:
    """Where JAX runs a program: on the device to which an argument is committed, or else on the default one."""
    for argument in arguments:
        if isinstance(argument, jax.Array) and argument.committed:
            return next(iter(argument.devices()))
    default = _setting("jax_default_device")
    return default if isinstance(default, jax.Device) else jax.local_devices(backend=default)[0]


def _load_or_compile(traced: Any, options: dict[str, Any], device: Any) -> Any:
    lowered = traced.lower()
    entry = cache.entry_for(traced, lowered, options, device)

    def compile_and_save() -> Any:
        compiled = _compile(lowered, options)
        if entry:
            cache.save(entry, compiled)
        return compiled

    loaded = cache.load(entry, lowered, device) if entry else None
    return compile_and_save() if loaded is None else _OnTrial(loaded, compile_and_save)


class _OnTrial:
    """A program from disk, which is compiled again if its first run fails. XLA finds missing code only then."""

    def __init__(self, loaded: Any, compile_again: Callable[[], Any]) -> None:
        self._program = loaded
        self._compile_again: Callable[[], Any] | None = compile_again

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if (compile_again := self._compile_again) is not None:
            try:
                return jax.block_until_ready(self._program(*arguments, **keywords))
            except jax.errors.JaxRuntimeError as error:
                if ran_out_of_memory(error):
                    raise
                self._program = compile_again()
            finally:
                self._compile_again = None
        return self._program(*arguments, **keywords)


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Compile with those of the options that this version of XLA accepts."""
    try:
        return lowered.compile(dict(options))
    except jax.errors.JaxRuntimeError as error:
        accepted = {name: value for name, value in options.items() if name not in str(error)}
        if accepted == options:
            raise
    return _compile(lowered, accepted)

"""`[run]` for a life cycle: how many steps, which are saved, and the loop that takes them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._errors import ModelError
from spread._memory import require_memory
from spread._study.study import Study

_ONLY_IN_CONTINUOUS_TIME = ("rtol", "atol", "dt", "max_steps", "extinct_below")
_BYTES_PER_STEP = 64


class StepSchedule(NamedTuple):
    steps: int
    saved: np.ndarray | None  # the steps whose densities are kept, if `[run]` names any
    replicates: int | None


def _whole(number: float, key: str) -> int:
    if number != int(number):
        raise ModelError(f"run.{key}: a life cycle takes whole steps, and {number:g} is not a whole number")
    return int(number)


def plan_steps(study: Study) -> StepSchedule:
    structure, run = study.structure, study.structure.scenario.run
    for key in _ONLY_IN_CONTINUOUS_TIME:
        if getattr(run, key) is not None:
            raise ModelError(f"run.{key}: this goes with [growth], and a life cycle has no use for it; leave it out")
    if run.steps is not None and run.duration is not None:
        raise ModelError("run: give steps or duration, not both")
    if (run.replicates or 1) > 1 and not structure.traits.is_random:
        raise ModelError("run.replicates: nothing in this model is random, so one run is enough; see [environment]")
    lengths = (run.steps, run.duration, max(run.save_at) if run.save_at else None)
    if (length := next((given for given in lengths if given is not None), None)) is None:
        raise ModelError("run.steps: is missing; say how many steps the run lasts")
    steps, saved = _whole(length, "duration"), None
    require_memory(_BYTES_PER_STEP * steps * (run.replicates or 1), f"run.steps: {steps:,} steps", "shorten the run")
    if run.save_every is not None:
        saved = np.append(np.arange(0, steps, min(_whole(run.save_every, "save_every"), steps + 1)), steps)
    elif run.save_at is not None:
        if max(run.save_at) > steps:
            raise ModelError(f"run.save_at: {max(run.save_at):g} is after the end of the run, {steps}")
        saved = np.unique([_whole(time, "save_at") for time in run.save_at])
    return StepSchedule(steps, saved, run.replicates)


def require_room_for_history(study: Study, schedule: StepSchedule, cells: int) -> int:
    """Refuse saved densities that would not fit in memory. Returns the number of values saved per set."""
    times = 0 if schedule.saved is None else len(schedule.saved)
    values = times * cells * len(study.structure.stages) * (schedule.replicates or 1)
    needed = 8 * values * (study.design.count + 2)
    require_memory(needed, f"run: the densities at {times:,} times", "lengthen save_every, or sweep fewer sets")
    return values


def take_steps(
    step: Callable[[Array, Any], Any],
    start: Any,
    steps: int,
    saved: Array | None,
    keep: Callable[[Any], Array],
    stride: int | None = None,
) -> tuple[Any, Array | None]:
    """Apply `step(t, carry)` for t = 0, 1, ... Gives the last carry, and `keep(carry)` after each of `saved` steps.

    With a `stride` that divides `steps` and all of `saved`, every loop has a known count, as suits a GPU.
    """
    if saved is None:
        return jax.lax.fori_loop(0, steps, step, start), None
    if stride:
        return _in_strides(step, start, steps, saved, keep, stride)

    def until(reached: tuple[Array, Any], stop: Array) -> tuple[tuple[Array, Any], Array]:
        carry = jax.lax.fori_loop(reached[0], stop, step, reached[1])
        return (stop, carry), keep(carry)

    # A last stop at the end of the run spares a second copy of the step in the program.
    stops = jnp.append(saved, steps)
    (_, carry), kept = jax.lax.scan(until, (0 * stops[0], start), stops)
    return carry, kept[:-1]


def _in_strides(
    step: Callable[[Array, Any], Any], start: Any, steps: int, saved: Array, keep: Callable[[Any], Array], stride: int
) -> tuple[Any, Array]:
    # A stop that is not saved writes the next saved step's place, which that step then writes again.
    places = jnp.searchsorted(saved, stride * jnp.arange(steps // stride + 1), method="scan_unrolled")

    def one_stride(number: Array, both: tuple[Any, Array]) -> tuple[Any, Array]:
        carry = jax.lax.fori_loop(0, stride, lambda k, carry: step(number * stride + k, carry), both[0])
        return carry, jax.lax.dynamic_update_index_in_dim(both[1], keep(carry), places[number + 1], 0)

    kept = jnp.broadcast_to(keep(start), (len(saved) + 1, *keep(start).shape))
    carry, kept = jax.lax.fori_loop(0, steps // stride, one_stride, (start, kept))
    return carry, kept[:-1]


def save_stride(schedule: StepSchedule, platform: str) -> int | None:
    """The `stride` of `take_steps`. A CPU needs none, and then other saved steps need no new program."""
    if platform == "cpu" or schedule.saved is None:
        return None
    return math.gcd(schedule.steps, *schedule.saved.tolist()) or 1

"""What a verb hands to the runner, and what the runner hands back to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from spread._sweep.reports import Report

Arrays = dict[str, Any]


class Chunk(NamedTuple):
    """Some parameter sets. It is a pytree, so it passes through `jax.jit`."""

    shared: Mapping[str, Any]  # the values that all sets have in common
    swept: Mapping[str, Any]  # (sets,) for each parameter that differs
    rows: Any  # (sets,): the index of each set in the design

    def each(self, one_set: Callable[[Mapping[str, Any]], Any], *, in_turn: bool = False, axis: int = 0) -> Any:
        """Apply a function of one set's values to every set, stacking the results along `axis`.

        `in_turn` takes the sets one after another, which keeps a large state within a CPU's cache.
        """

        def apply(member: tuple[Mapping[str, Any], Any]) -> Any:
            return one_set({**self.shared, **member[0]})

        if in_turn:
            return jax.lax.map(apply, (self.swept, self.rows))
        return jax.vmap(apply, out_axes=axis)((self.swept, self.rows))


@dataclass(frozen=True)
class Job:
    """The work of one verb. It must pickle, for clusters: use `functools.partial` of module-level functions."""

    compute: Callable[[Chunk], Arrays]  # pure JAX, already jitted; every array has the sets first
    cpu_chunk: int  # the most sets that one CPU thread should take at once
    working_bytes: float  # memory that one set needs while it is computed, in float64
    result_bytes: float  # memory that one set's results take
    least_chunk: int = 1  # smaller sweeps are padded to this, so that they share one compiled program
    finish: Callable[[dict[str, np.ndarray]], Arrays] | None = None  # host work on each chunk's results
    revision: int = 0  # raise it when a correction changes the results: checkpoints then compute their sets again
    in_turn: bool = False  # `compute` takes its sets one after another, so a chunk is never padded
    # The same as `compute`, but it calls `report(share)` as it goes. Give it only for a run that will be long: a
    # callback keeps a program out of the disk cache. It is used when a bar is watched, and there are few chunks.
    compute_with_progress: Callable[[Chunk, Report], Arrays] | None = None

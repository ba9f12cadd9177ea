"""Compiling a job for an A100 that is not there."""

import functools
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from spread._sweep.devices import computing
from spread._sweep.dry_run import Planned
from spread._sweep.job import Chunk

# The 80 GB card, as XLA's GpuTargetConfigProto.
_A100 = """
platform_name: "CUDA"
device_description_str: "A100"
runtime_version { major: 12 minor: 9 }
dnn_version_info { major: 9 minor: 7 }
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912  shared_memory_per_core: 167936
  l2_cache_size: 41943040  device_memory_size: 85000000000  memory_bandwidth: 2039000000000
}
"""


class Compiled(NamedTuple):
    text: str  # the optimised HLO
    bytes: int  # of the card's memory: arguments, temporaries and results
    set_off_alarm: bool  # XLA warned that it was slow in folding a constant


@functools.cache
def a100() -> Any:
    jax.devices()  # this loads the plugins
    return topologies.get_topology_desc(platform="cuda", target_config=_A100, topology="1x1x1").devices[0]


@contextmanager
def _standard_error_to(log: IO[bytes]) -> Iterator[None]:
    """XLA writes its alarms to the file descriptor, not to `sys.stderr`."""
    original = os.dup(2)
    os.dup2(log.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def compile_chunk(planned: Planned, sets: int, precision: str) -> Compiled:
    rows = np.arange(sets)
    values = jax.tree.map(lambda value: np.asarray(value, precision), (dict(planned.shared), planned.design.take(rows)))
    chunk = Chunk(*values, rows)
    on_card = jax.sharding.NamedSharding(jax.sharding.Mesh([a100()], ("card",)), jax.sharding.PartitionSpec())
    with computing(precision), tempfile.TemporaryFile() as log:
        # A job's own arrays reach its program as arguments. Inside another `jit` they would be constants, and folded.
        traced = jax.make_jaxpr(planned.job.compute)(chunk)

        def program(arrays: list[Any], inputs: list[Any]) -> Any:
            return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, arrays))(*inputs)

        shapes = jax.tree.map(
            lambda array: jax.ShapeDtypeStruct(array.shape, jax.numpy.result_type(array), sharding=on_card),
            (list(traced.consts), jax.tree.leaves(chunk)),
        )
        lowered = jax.jit(program).lower(*shapes)
        with _standard_error_to(log):
            compiled = lowered.compile()
        log.seek(0)
        set_off_alarm = b"Constant folding an instruction is taking" in log.read()
    memory = compiled.memory_analysis()
    needed = memory.argument_size_in_bytes + memory.temp_size_in_bytes + memory.output_size_in_bytes
    return Compiled(compiled.as_text(), needed, set_off_alarm)

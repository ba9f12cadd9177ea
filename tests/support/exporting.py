"""Whether a job would lower for a GPU. A machine without one can show this much, and no more."""

import re

import jax
import numpy as np

from spread._sweep.devices import computing
from spread._sweep.job import Chunk


def cuda_obstacles(job, shared, swept=(), precision="float64"):
    """What keeps `job` off a GPU: an empty list if it exports for CUDA with no host callback.

    `shared` is `study.shared`, and `swept` names the parameters that differ between sets. Nothing is compiled.
    """
    chunk = Chunk(
        {name: np.asarray(value, precision) for name, value in shared.items() if name not in swept},
        {name: np.ones(4, precision) for name in swept},
        np.arange(4),
    )
    with computing(precision):
        try:
            program = jax.export.export(jax.jit(job.compute), platforms=["cuda"])(chunk).mlir_module()
        except (NotImplementedError, ValueError) as error:
            return [str(error)]
    # An eigenvalue problem lowers for CUDA, but is solved on the host.
    return re.findall(r"custom_call @(\w*(?:callback|lapack|hybrid|geev)\w*)", program)

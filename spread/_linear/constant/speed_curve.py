"""c(s) = log ρ(H(s)) / s, the curve whose minimum is the speed."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from spread._linear.constant.solve import linearise
from spread._model.model import Model
from spread._numerics import stacks
from spread._numerics.waves.perron import perron
from spread._numerics.waves.wave_matrix import WaveMatrix
from spread._status import Status
from spread._sweep.compiling import jit
from spread._sweep.devices import computing
from spread._sweep.job import Chunk

# Multiples of s*. They are densest near 1, since a pole of a generating function may lie just beyond s*.
_MULTIPLES = 3 ** (np.linspace(-1.2, 1, 89) * np.abs(np.linspace(-1.2, 1, 89)))


def speed_curve(model: Model | None, result: xr.Dataset) -> xr.DataArray | None:
    """c(s) around the minimum, for a result of one set. None if there is no minimum, or no model to evaluate."""
    if result["status"] != Status.OK or not 0 < result.get("decay_rate", 0) < np.inf:
        return None
    if model is None or not (structure := model._structure).traits.is_one_matrix:
        return None
    rates, in_front = result["decay_rate"].item() * _MULTIPLES, result["front_structure"].values > 0
    with computing():
        matrix = linearise(structure, Chunk(structure.values, {}, np.zeros(1, int))).matrix
        speeds = np.asarray(_speeds(replace(matrix, pattern=None), np.outer(in_front, in_front), rates))
    steepness = xr.Variable("decay_rate", rates, result["decay_rate"].attrs)
    return xr.DataArray(speeds, {"decay_rate": steepness}, "decay_rate", "speed", result["speed"].attrs)


@jit()
def _speeds(matrix: WaveMatrix, entries: Array, decay_rates: Array) -> Array:
    rates = jnp.where(entries[..., None], matrix.rates, 0)
    used = stacks.some(stacks.some(rates > 0, 1), 1)

    def speed_at(s: Array) -> Array:
        finite = s < matrix.poles()
        log_root = perron(jnp.log(rates) + jnp.where(finite, matrix.log_mgfs(s), 0)[:, None, None]).log_root
        return jnp.where(stacks.some(used & ~finite), jnp.inf, log_root / s)[0]

    return jax.lax.map(speed_at, decay_rates[:, None])

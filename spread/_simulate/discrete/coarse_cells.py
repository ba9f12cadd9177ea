"""A note on cells that are wider than a kernel: the speed on those cells, c*, and a dx that is fine enough."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import minimize_scalar

from spread._numerics.convolution.dispersal import weights_on_a_line
from spread._numerics.kernels.families import FAMILIES
from spread._simulate.discrete.kernel_scales import KernelScales
from spread._sweep.compiling import jit
from spread._sweep.devices import computing, devices_for

_TOLERANCE = 0.05  # relative error of the speed
_REACH = 128  # cells
_ROUND_SPLITS = np.outer(10 ** np.arange(7), [1, 2, 2.5, 4, 5, 8]).ravel()
_MOST_TRIES = 6


@jit(0)
def _weights(family: str, parameters: tuple[Array, ...], drift: Array, dx: Array) -> Array:
    return weights_on_a_line(
        FAMILIES[family], parameters, drift, dx, _REACH, False, "sometimes" if parameters else "never"
    )


def _lattice_weights(kernel: KernelScales, dx: float) -> np.ndarray:
    """Along x. They are also the sums along y of the weights in the plane."""
    move = kernel.move
    own = tuple(kernel.parameters[0, 0]) if move.kernel.distances is None else (move.kernel.distances,)
    with computing(device=devices_for("cpu")[0]):
        parameters = tuple(jnp.asarray(value, float) for value in own)
        return np.asarray(_weights(move.family, parameters, kernel.drift[0, 0, 0], np.float64(dx)))


def _speed(rates: np.ndarray, kernels: list[KernelScales], dx: float | None) -> float:
    """The minimum over s of ln ρ(H(s)) / s, with the kernels as weights on cells of `dx`, or exact if `dx` is None."""
    moving = [kernel for kernel in kernels if not kernel.move.is_still]
    weights = {id(kernel): _lattice_weights(kernel, dx) for kernel in moving} if dx else {}

    def log_mgf(kernel: KernelScales, s: float) -> float:
        if kernel.move.is_still:
            return 0.0
        if dx is None:
            return kernel.log_mgf(np.array([[s]]))[0].item()
        return np.logaddexp.reduce(np.log(weights[id(kernel)]) + s * dx * np.arange(-_REACH, _REACH + 1))

    def speed_at(log_s: float) -> float:
        logs = np.array([log_mgf(kernel, math.exp(log_s)) for kernel in kernels])
        root = np.abs(np.linalg.eigvals(np.tensordot(np.exp(logs - logs.max()), rates, 1))).max()
        return (np.log(root) + logs.max()) / math.exp(log_s)

    steepest = min(min(kernel.pole.item() * (1 - 1e-9), 30 / kernel.core.item()) or np.inf for kernel in moving)
    with np.errstate(divide="ignore"):
        return minimize_scalar(speed_at, bounds=(math.log(steepest) - 20, math.log(steepest))).fun


def _round_split(least: float) -> int:
    """Into how many parts to split the side of a cell, so that `dx` is a short decimal where the side is."""
    splits = _ROUND_SPLITS[_ROUND_SPLITS % 1 == 0]
    return int(splits[splits >= min(least * (1 - 1e-9), splits[-1])][0])


def coarse_cells_note(kernels: list[KernelScales], rates: np.ndarray, dx: float, map_cell: float) -> str:
    """For one set. `rates`, shaped (parts, to, from), are those of a rare population in the best habitat."""
    coarse = sorted((k for k in kernels if not k.move.is_still and k.core.item() < dx), key=lambda k: -k.core.item())
    splits = [_round_split(map_cell / kernel.core.item()) for kernel in coarse]
    opening = (
        f"Cells of {dx:g} are wider than the kernel {coarse[-1].move.name!r}, so individuals start anywhere in their "
        "cell. That spreads them further than the kernel does."
    )
    is_fat = any(not kernel.move.is_still and kernel.pole.item() == 0 for kernel in kernels)
    grows = np.abs(np.linalg.eigvals(rates.sum(axis=0))).max() > 1 + 1e-9
    if is_fat or not grows or not (exact := _speed(rates, kernels, None)) > 0:
        return f"{opening} There is no c* to compare with; dx = {map_cell / splits[-1]:.8g} under [space] resolves it."
    on_cells = _speed(rates, kernels, dx)
    comparison = (
        f"In the best habitat, a front on these cells moves {on_cells:.4g} per step, "
        f"{on_cells / exact - 1:.1%} faster than c* = {exact:.4g}"
    )
    if abs(on_cells / exact - 1) <= _TOLERANCE:
        return f"{opening} {comparison}, which is within {_TOLERANCE:.0%}."
    while len(splits) < _MOST_TRIES:
        splits.append(_round_split(splits[-1] + 1))
    enough = next((k for k in splits if abs(_speed(rates, kernels, map_cell / k) / exact - 1) <= _TOLERANCE), None)
    remedy = f"dx = {map_cell / (enough or splits[-1]):.8g} under [space] would bring it"
    return f"{opening} {comparison}; {remedy} {f'within {_TOLERANCE:.0%}' if enough else 'closer'}."

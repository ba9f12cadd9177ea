"""Forecasts of the memory and the time that one run of a life cycle in space takes."""

import math

from spread._dynamics.discrete.step import Schemes
from spread._numerics.convolution.direct import BLOCK
from spread._numerics.convolution.dispersal import Scheme

_SECONDS_PER_CELL_STEP = {"recursive": 1e-8, "direct": 2e-8, "fft": 1.5e-7}  # roughly, on one core


def _convolution_values(scheme: Scheme) -> float:
    margin = scheme.reach * (1 if scheme.boundary == "absorbing" else 2)
    if scheme.magnitudes:  # the spectra of the density's bands, of the kernel's, and of their products
        return (3 * scheme.magnitudes + 4) * math.prod(length + margin for length in scheme.shape)
    padded = math.prod(length + 2 * scheme.reach for length in scheme.shape)
    if scheme.method == "direct" and (len(scheme.shape) == 2 or (scheme.is_static and scheme.stride == 1)):
        return (5 + 2 * math.ceil(scheme.reach / BLOCK)) * padded  # each block is copied beside those within its reach
    return (12 if scheme.method == "fft" else 3) * padded


def working_values(stages: int, cells: int, schemes: Schemes) -> float:
    """The numbers that a step holds at once. `make gpu-check` compares this with the compiler's count."""
    return 2 * stages * cells + sum(_convolution_values(scheme) for scheme in schemes if scheme)


def seconds_per_step(schemes: Schemes) -> float:
    return sum(_SECONDS_PER_CELL_STEP[scheme.method] * math.prod(scheme.shape) for scheme in schemes if scheme)

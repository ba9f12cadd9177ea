"""Three stages on a map of 1,024 by 1,024 cells, beside a loop of `scipy.signal.fftconvolve`."""

import resource
import sys

import numpy as np
from scipy import fft, ndimage, signal, stats

import spread
from experiments.bench.timing import Row, timed

_SIGMA = 3.0
_PEER_REACH = 24  # cells: eight sigma, past which the kernel is below an FFT's round-off


def _habitat(side):
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 8)
    return np.clip(0.7 + 0.3 * smooth / smooth.std(), 0, 1)


def _model(habitat, steps):
    middle = len(habitat) // 2
    transitions = [
        {"from": "seed", "to": "rosette", "rate": 0.3},
        {"from": "rosette", "to": "rosette", "rate": 0.4},
        {"from": "rosette", "to": "adult", "rate": 0.3},
        {"from": "adult", "to": "adult", "rate": 0.5},
        {"from": "adult", "to": "seed", "rate": "10 * habitat / (1 + total)", "kernel": "wind"},
    ]
    return spread.Model(
        parameters={"habitat": habitat[::-1]},  # a map's first row is its northernmost
        kernels={"wind": {"type": "gaussian", "sigma": _SIGMA}},
        lifecycle={"stages": ["seed", "rosette", "adult"], "transitions": transitions},
        space={"dx": 1},
        initial={"adult": {"at": [middle, middle], "amount": 10}},
        run={"steps": steps},
    )


def _by_fftconvolve(habitat, steps):
    along = stats.norm(0, _SIGMA).pdf(np.arange(-_PEER_REACH, _PEER_REACH + 1))
    kernel, (seed, rosette, adult) = np.outer(along, along), np.zeros((3, *habitat.shape))
    adult[len(habitat) // 2, len(habitat) // 2] = 10
    with fft.set_workers(-1):
        for _ in range(steps):
            shed = 10 * habitat * adult / (1 + seed + rosette + adult)
            rosette, adult = 0.3 * seed + 0.4 * rosette, 0.3 * rosette + 0.5 * adult
            seed = np.maximum(signal.fftconvolve(shed, kernel, mode="same"), 0)
    return np.array([seed, rosette, adult])


def run(quick: bool) -> list[Row]:
    side, steps = (96, 5) if quick else (1024, 100)
    habitat = _habitat(side)
    model, job = _model(habitat, steps), f"{side:,} by {side:,} map, 3 stages, {steps} steps"
    ours = timed(lambda: spread.simulate(model).final.values, repeats=2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-9 if sys.platform == "darwin" else 1.024e-6)
    return [
        Row.of(job, ours, "`fftconvolve`, all cores", timed(lambda: _by_fftconvolve(habitat, steps), repeats=1), 1),
        Row(f"{job}: peak memory", peak, "the limit", 2.0, 1, unit="GB"),
    ]

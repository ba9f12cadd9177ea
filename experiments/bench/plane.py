"""Runs on habitat maps, beside a plain FFT and a loop of `scipy.signal.fftconvolve`."""

import resource
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft, ndimage, signal

import spread
from experiments.bench.timing import Row, timed

GAUSSIAN, LAPLACE = {"type": "gaussian", "sigma": 3}, {"type": "laplace", "scale": 2}
_FITTED = [  # each with the least ratio that is good enough
    (LAPLACE, 1 / 6),
    ({"type": "wald", "mean": 4, "shape": 3}, 1 / 6),
    ({"type": "student_t", "scale": 3, "df": 3}, 1 / 2),
]
_WRONG = "the peer's tail is round-off"


def _habitat(side):
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 8)
    return np.clip(0.7 + 0.3 * smooth / smooth.std(), 0, 1)


def _model(transitions, kernel, habitat, steps):
    middle, stages = len(habitat) // 2, list(dict.fromkeys(one["from"] for one in transitions))
    return spread.Model(
        parameters={"habitat": habitat[::-1]},  # a map's first row is its northernmost
        kernels={"wind": kernel},
        lifecycle={"stages": stages, "transitions": transitions},
        space={"dx": 1},
        initial={"adult": {"at": [middle, middle], "amount": 10}},
        run={"steps": steps},
    )


def _annual(rate, *others):
    return _model([{"from": "adult", "to": "adult", "rate": rate, "kernel": "wind"}], *others)


def _perennial(*others):
    transitions = [
        {"from": "seed", "to": "rosette", "rate": 0.3},
        {"from": "rosette", "to": "rosette", "rate": 0.4},
        {"from": "rosette", "to": "adult", "rate": 0.3},
        {"from": "adult", "to": "adult", "rate": 0.5},
        {"from": "adult", "to": "seed", "rate": "10 * habitat / (1 + total)", "kernel": "wind"},
    ]
    return _model(transitions, *others)


def _weights(kernel, reach, least):
    """The peers' kernel: where one step takes a release, out to `reach` cells or `least` of the greatest weight."""
    model = _annual("1e30 * habitat", kernel, np.ones((2 * reach + 1,) * 2), 1)  # so fertile that rare moves are kept
    weights = spread.simulate(model).final.values[0] / 1e31
    first = np.flatnonzero(weights[reach] > least * weights.max())[0]
    return weights[first : len(weights) - first, first : len(weights) - first]


def _release(side):
    adult = np.zeros((side, side))
    adult[side // 2, side // 2] = 10
    return adult


@partial(jax.jit, static_argnums=2)
def _plain_fft(weights, habitat, steps):
    side, reach = len(habitat), len(weights) // 2
    padded = (fft.next_fast_len(side + reach, real=True),) * 2
    spectrum = jnp.fft.rfft2(weights, padded)

    def step(_, adult):
        moved = jnp.fft.irfft2(jnp.fft.rfft2(3 * habitat * adult / (1 + adult), padded) * spectrum, padded)
        return jnp.maximum(moved[reach : reach + side, reach : reach + side], 0)

    return jax.lax.fori_loop(0, steps, step, jnp.asarray(_release(side)))[None]


def _by_plain_fft(*arguments):
    with jax.enable_x64(True):
        return np.asarray(_plain_fft(*arguments))


def _by_fftconvolve(weights, habitat, steps):
    (seed, rosette), adult = np.zeros((2, *habitat.shape)), _release(len(habitat))
    with fft.set_workers(-1):
        for _ in range(steps):
            shed = 10 * habitat * adult / (1 + seed + rosette + adult)
            rosette, adult = 0.3 * seed + 0.4 * rosette, 0.3 * rosette + 0.5 * adult
            seed = np.maximum(signal.fftconvolve(shed, weights, mode="same"), 0)
    return np.array([seed, rosette, adult])


def _ours(model):
    return timed(lambda: spread.simulate(model, progress=False).final.values, repeats=2)


def _fitted_kernels(side, steps):
    habitat = _habitat(side)
    for kernel, target in _FITTED:
        ours = _ours(_annual("3 * habitat / (1 + adult)", kernel, habitat, steps))
        plain = timed(partial(_by_plain_fft, _weights(kernel, side - 1, np.exp(-70)), habitat, steps), repeats=2)
        job = f"{side} by {side} map, {steps} steps, `{kernel['type']}`"
        yield Row.of(job, ours, "a plain FFT of the same padding", plain, target, note=_WRONG)


def _three_stages(side, steps, kernels, target, gigabytes):
    habitat = _habitat(side)
    ours = [_ours(_perennial(kernel, habitat, steps)) for kernel in kernels]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-9 if sys.platform == "darwin" else 1.024e-6)
    job = f"{side:,} by {side:,} map, 3 stages, {steps} steps"
    for kernel, timing in zip(kernels, ours, strict=True):
        peer = timed(partial(_by_fftconvolve, _weights(kernel, 80, 1e-14), habitat, steps), repeats=0)
        yield Row.of(f"{job}, `{kernel['type']}`", timing, "`fftconvolve`, all cores", peer, target, note=_WRONG)
    yield Row(f"{job}: peak memory", peak, "the limit", gigabytes, 1, unit="GB")


def run(quick: bool) -> list[Row]:
    rows = [*_fitted_kernels(*((48, 3) if quick else (512, 30)))]
    if not quick:
        rows += _three_stages(1024, 100, [GAUSSIAN], 1, 2)
    rows += _three_stages(*((96, 5) if quick else (4096, 30)), [GAUSSIAN, LAPLACE], 5, 4)
    return rows

"""Triatomine fronts on a line, beside SciPy, a plain FFT under `vmap`, and hand-written Numba."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import cpu_count

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal, stats

import spread
from experiments.bench.timing import Row, timed

TRIATOMINE = spread.load("triatomine")
_VALUES = TRIATOMINE.parameters
_SCALE, _FECUNDITY, _CEILING = _VALUES["flight_metres"], _VALUES["fecundity"], 2000.0
_ADULT, _JUVENILE, _DIAPAUSING, _MATURING = (
    _VALUES[name] for name in ("adult_survival", "juvenile_survival", "diapause_survival", "maturation")
)
_GAUSSIAN = {"flight": {"type": "gaussian", "sigma": "sqrt(2) * flight_metres"}}  # of the same variance
_WIND = 3  # metres a step, which is a whole number of cells so that the peer only shifts an index
_DRIFTING = {"flight": {"type": "laplace", "scale": "flight_metres", "drift": _WIND}}


def _step(state, diapause, convolve, xp):
    juvenile, diapausing, adult = state
    flying, maturing = _ADULT * adult, _JUVENILE * _MATURING * juvenile
    eggs = flying * _FECUNDITY * xp.exp(-(juvenile + diapausing + adult))
    late = maturing + _DIAPAUSING * diapausing
    adult = xp.minimum((1 - diapause) * late + convolve(flying), _CEILING)
    return _JUVENILE * juvenile - maturing + convolve(eggs), diapause * late, adult


def _start(cells):
    state = np.zeros((3, cells))
    state[2, cells // 2] = 10
    return state


def _by_lfilter(diapauses, cells, steps):
    ratio = np.exp(-1 / _SCALE)

    def convolve(values):
        both = signal.lfilter([1], [1, -ratio], values) + signal.lfilter([1], [1, -ratio], values[::-1])[::-1]
        return (both - values) / (2 * _SCALE)

    def one(diapause):
        state = _start(cells)
        for _ in range(steps):
            state = _step(state, diapause, convolve, np)
        return state

    with ThreadPoolExecutor(cpu_count()) as pool:
        return np.array(list(pool.map(one, diapauses)))


@partial(jax.jit, static_argnums=(2, 3))
def _plain_fft(diapauses, weights, cells, steps):
    spectrum = jnp.fft.rfft(weights)

    def convolve(values):
        return jnp.maximum(jnp.fft.irfft(jnp.fft.rfft(values, 2 * cells) * spectrum)[:cells], 0)

    def one(diapause):
        start = tuple(jnp.asarray(_start(cells)))
        return jnp.stack(jax.lax.fori_loop(0, steps, lambda _, state: _step(state, diapause, convolve, jnp), start))

    return jax.vmap(one)(diapauses)


def _by_plain_fft(kernel, diapauses, cells, steps):
    with jax.enable_x64(True):
        return np.asarray(_plain_fft(diapauses, kernel.pdf(np.fft.fftfreq(2 * cells) * 2 * cells), cells, steps))


def _numba_loop(wind):
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def run(diapauses, start, steps):
        cells, ratio = start.shape[1], np.exp(-1 / _SCALE)
        final = np.empty((len(diapauses), 3, cells))
        for k in numba.prange(len(diapauses)):
            final[k] = start
            juvenile, diapausing, adult = final[k, 0], final[k, 1], final[k, 2]
            flying, eggs = np.zeros(cells + wind), np.zeros(cells + wind)  # by where the wind alone would take them
            for _ in range(steps):
                adults_behind = eggs_behind = adults_ahead = eggs_ahead = 0.0
                for i in range(cells):
                    flying[i + wind] = _ADULT * adult[i] / (2 * _SCALE)
                    eggs[i + wind] = flying[i + wind] * _FECUNDITY * np.exp(-(juvenile[i] + diapausing[i] + adult[i]))
                    adults_behind, eggs_behind = ratio * adults_behind + flying[i], ratio * eggs_behind + eggs[i]
                    maturing = _JUVENILE * _MATURING * juvenile[i]
                    late = maturing + _DIAPAUSING * diapausing[i]
                    juvenile[i] = _JUVENILE * juvenile[i] - maturing + eggs_behind
                    diapausing[i], adult[i] = diapauses[k] * late, (1 - diapauses[k]) * late + adults_behind
                for i in range(cells + wind - 1, cells - 1, -1):
                    adults_ahead, eggs_ahead = ratio * (adults_ahead + flying[i]), ratio * (eggs_ahead + eggs[i])
                for i in range(cells - 1, -1, -1):
                    juvenile[i], adult[i] = juvenile[i] + eggs_ahead, min(adult[i] + adults_ahead, _CEILING)
                    adults_ahead, eggs_ahead = ratio * (adults_ahead + flying[i]), ratio * (eggs_ahead + eggs[i])
        return final

    return run


def _ours(sets, cells, steps, model=TRIATOMINE, **options):
    model = model.replace(space={"bounds": [-(cells // 2), cells - cells // 2 - 1]})
    over = {"diapause": np.linspace(0, 0.9, sets)}
    return timed(lambda: spread.simulate(model, over=over, steps=steps, **options).final.values)


def _chosen_grid(steps):
    def speed_on(model):
        model = model.replace(run={"steps": steps})
        return timed(lambda: spread.simulate(model).speed.values, repeats=15)

    chosen, fine = speed_on(TRIATOMINE.replace(space=None)), speed_on(TRIATOMINE)
    note = f"{abs(chosen.answer / spread.speed(TRIATOMINE).speed.item() - 1):.3%} from c*"
    return Row.of("simulated speed, automatic grid", chosen, "the 1 m grid", fine, 8, note=note)


def _fitted_kernel(steps):
    def front_with(kernel):
        transitions = [{"from": "n", "to": "n", "rate": "3 / (1 + n)", "kernel": "wind"}]
        lifecycle, initial = {"stages": ["n"], "transitions": transitions}, {"n": {"at": 0, "amount": 1}}
        model = spread.Model(kernels={"wind": kernel}, lifecycle=lifecycle, initial=initial, run={"steps": steps})
        return timed(lambda: spread.simulate(model).speed.values, repeats=15)

    wald, laplace = front_with({"type": "wald", "mean": 4, "shape": 3}), front_with({"type": "laplace", "scale": 2})
    return Row.of(f"a `wald` front, {steps} steps", wald, "the same with `laplace`", laplace, 0.1, difference=None)


def run(quick: bool) -> list[Row]:
    sets, cells, steps = (4, 1024, 20) if quick else (64, 8192, 150)
    diapauses, job = np.linspace(0, 0.9, sets), f"{sets} fronts, {cells:,} cells, {steps} steps"
    laplace, drifting = _ours(sets, cells, steps), _ours(sets, cells, steps, TRIATOMINE.replace(kernels=_DRIFTING))
    numba, drifting_numba = (timed(partial(_numba_loop(wind), diapauses, _start(cells), steps)) for wind in (0, _WIND))
    plain, plain_gaussian = (
        timed(partial(_by_plain_fft, kernel, diapauses, cells, steps))
        for kernel in (stats.laplace(0, _SCALE), stats.norm(0, 2**0.5 * _SCALE))
    )
    gaussian, wrong = _ours(sets, cells, steps, TRIATOMINE.replace(kernels=_GAUSSIAN)), "the peer's round-off invades"
    peer, few = "`vmap` of a plain FFT", max(sets // 8, 1)
    tenth = _ours(few, cells, steps)
    return [
        Row.of(job, laplace, "SciPy `lfilter`, 2 threads", timed(partial(_by_lfilter, diapauses, cells, steps)), 5),
        Row.of(job, laplace, peer, plain, 4, note=wrong),
        Row.of(job, laplace, "parallel Numba", numba, 2),
        Row.of("the same, with a drift", drifting, "parallel Numba", drifting_numba, 1),
        Row.of("the same, Gaussian", gaussian, peer, plain_gaussian, 3, note=wrong),
        Row.of("the same, Laplace by FFT", _ours(sets, cells, steps, method="fft"), peer, plain, 1 / 3, note=wrong),
        _fitted_kernel(10 if quick else 100),
        _chosen_grid(60 if quick else 520),
        Row.of_scaling("fronts, 10 × the sets", tenth, _ours(10 * few, cells, steps)),
        Row.of_scaling("fronts, 10 × the cells", tenth, _ours(few, 10 * cells, steps)),
        Row.of_scaling("fronts, 10 × the steps", tenth, _ours(few, cells, 10 * steps)),
    ]

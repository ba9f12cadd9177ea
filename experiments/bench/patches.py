"""Five patches with 200 pulses of migration, beside SciPy, diffrax and Numba; and ten times the work.

Every contender gets the loosest setting at which its largest error, over all the sets that it runs, is under 1e-6.
"""

import pathlib
import re
import resource
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import solve_ivp

import spread
from experiments.bench.__main__ import in_a_new_process
from experiments.bench.timing import Row, Timing, timed

R, KA, PERIOD, PULSES, ERROR = 0.275, 0.25, 1.0, 200, 1e-6
START = np.array([1.0, 0, 0, 0, 1])
CHAIN = np.diag([1, 0.5, 0.5, 0.5], -1) + np.diag([0.5, 0.5, 0.5, 1], 1)
TOLERANCES = [10 ** (-half / 2) for half in range(8, 25)]


@cache
def _model(rtol: float) -> spread.Model:
    model = spread.load("five_patches").replace(run={"duration": PULSES * PERIOD, "rtol": rtol, "atol": rtol})
    return model.with_parameters(r=R, Ka=KA, T=PERIOD)


def five_patches(rates: np.ndarray, rtol: float) -> np.ndarray:
    return spread.simulate(_model(rtol), over={"p": rates}).final.values[:, 0]


@cache
def _fixed_step_model(steps: int) -> spread.Model:
    return _model(ERROR).replace(run={"method": "rk4", "dt": PERIOD / steps})


def five_patches_by_rk4(rates: np.ndarray, steps: int) -> np.ndarray:
    return spread.simulate(_fixed_step_model(steps), over={"p": rates}).final.values[:, 0]


def growth(t: Any, n: Any, _: Any = None) -> Any:
    return R * n * (n / KA - 1) * (1 - n)


def with_scipy(rates: np.ndarray, rtol: float) -> np.ndarray:
    finals = []
    for staying in np.exp(-rates * PERIOD):
        n = START
        for _ in range(PULSES):
            n = solve_ivp(growth, (0, PERIOD), n, rtol=rtol, atol=rtol, first_step=PERIOD).y[:, -1]
            n = staying * n + (1 - staying) * (CHAIN @ n)
        finals.append(n)
    return np.array(finals)


@cache
def _diffrax_program() -> Callable[..., Any]:
    def one_set(rate: Any, rtol: Any) -> Any:
        staying, control = jnp.exp(-rate * PERIOD), diffrax.PIDController(rtol=rtol, atol=rtol)

        def season(n: Any, _: None) -> tuple[Any, None]:
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(growth), diffrax.Tsit5(), 0.0, PERIOD, PERIOD, n,
                stepsize_controller=control, adjoint=diffrax.ForwardMode(), throw=False,
            )  # fmt: skip
            return staying * solution.ys[0] + (1 - staying) * (CHAIN @ solution.ys[0]), None

        return jax.lax.scan(season, jnp.asarray(START), length=PULSES)[0]

    return jax.jit(jax.vmap(one_set, (0, None)))


def with_diffrax(rates: np.ndarray, rtol: float) -> np.ndarray:
    """One `vmap` a core, or one in all on a GPU."""

    def share(rates: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_diffrax_program()(rates, np.float64(rtol)))

    lanes = numba.get_num_threads() if jax.default_backend() == "cpu" else 1
    with ThreadPoolExecutor(lanes) as pool:
        return np.concatenate(list(pool.map(share, np.array_split(rates, lanes))))


@numba.njit(fastmath=True, inline="always")
def _slope(n: float) -> float:
    return R * n * (n / KA - 1) * (1 - n)


@cache
def numba_rk4(width: int) -> Callable[[np.ndarray, int], np.ndarray]:
    """`width` sets lie side by side, so that more than one fills the CPU's vector lanes."""

    @numba.njit(parallel=True, fastmath=True)
    def solve(rates: np.ndarray, steps: int) -> np.ndarray:
        finals, h = np.empty((len(rates), 5)), PERIOD / steps
        for block in numba.prange(len(rates) // width):
            leaving = -np.expm1(-rates[block * width : (block + 1) * width] * PERIOD)
            n, sent = np.repeat(START, width), np.zeros(7 * width)
            for _ in range(PULSES):
                for _ in range(steps):
                    for i in range(5 * width):
                        k1 = _slope(n[i])
                        k2 = _slope(n[i] + h / 2 * k1)
                        k3 = _slope(n[i] + h / 2 * k2)
                        n[i] += h / 6 * (k1 + 2 * k2 + 2 * k3 + _slope(n[i] + h * k3))
                for i in range(5 * width):
                    sent[i + width] = leaving[i % width] * n[i] * (0.5 if width <= i < 4 * width else 1.0)
                for i in range(5 * width):
                    n[i] += sent[i] + sent[i + 2 * width] - leaving[i % width] * n[i]
            finals[block * width : (block + 1) * width] = n.reshape(5, width).T
        return finals

    return solve


def _at_equal_accuracy(
    solve: Callable[[np.ndarray, Any], np.ndarray], settings: Iterable[Any], rates: np.ndarray, exact: np.ndarray
) -> tuple[Timing, str]:
    """The first call of each setting is timed too, for what compiling takes."""
    compiling = 0.0
    for setting in settings:
        first = timed(partial(solve, rates, setting), repeats=0)
        compiling = max(compiling, first.seconds)
        if (error := np.abs(first.answer - exact).max()) < ERROR:
            timing = timed(partial(solve, rates, setting))
            return timing._replace(compiling=max(compiling - timing.seconds, 0)), f"{setting:.2g}, error {error:.1e}"
    raise RuntimeError(f"{solve.__name__} is never accurate to {ERROR}")


def _time_and_memory(patches: int, duration: int, sets: int) -> tuple[Timing, float]:
    """The memory is this process's peak, in GB. On Linux, `getrusage` may report its parent's."""
    model = spread.load("five_patches").replace(
        patches={"count": patches},
        initial={"n": "mod(patch, 10) == 1"},
        run={"duration": duration, "save_at": [duration]},
    )
    over = {"p": np.linspace(0.001, 0.06, sets)} if sets > 1 else None
    timing = timed(lambda: spread.simulate(model, over=over).final.values, repeats=3)
    status = pathlib.Path("/proc/self/status")
    found = status.exists() and re.search(r"VmHWM:\s*(\d+)", status.read_text())
    peak = 1024 * int(found[1]) if found else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return timing._replace(answer=None), peak / 1e9


def _scaling(quick: bool) -> list[Row]:
    patches, sets, rows = 20 if quick else 1000, 128 if quick else 4096, []
    small_chain, small_sweep = (
        in_a_new_process(_time_and_memory, *sizes) for sizes in ((patches, PULSES, 1), (5, PULSES, sets))
    )
    for job, (small, small_peak), sizes in (
        (f"a chain of {10 * patches:,} patches", small_chain, (10 * patches, PULSES, 1)),
        (f"{sets:,} five-patch runs of {10 * PULSES:,} pulses", small_sweep, (5, 10 * PULSES, sets)),
        (f"{10 * sets:,} five-patch runs of {PULSES} pulses", small_sweep, (5, PULSES, 10 * sets)),
    ):
        large, peak = in_a_new_process(_time_and_memory, *sizes)
        memory = Row(f"{job}: peak memory", peak, "10 × a tenth of it", 10 * small_peak, 1 / 1.5, unit="GB")
        rows += [Row.of_scaling(job, small, large), memory]
    return rows


def run(quick: bool) -> list[Row]:
    rates = np.linspace(0.001, 0.06, 128 if quick else 4096)
    exact, sample = numba_rk4(32)(rates, 400), slice(None, None, len(rates) // (1 if quick else 16))
    settings = TOLERANCES[8:] if quick else TOLERANCES
    ours, own = _at_equal_accuracy(five_patches, settings, rates, exact)
    job, rows = f"{len(rates):,} five-patch runs of {PULSES} pulses", []
    for name, solve, choices, used, target in (
        ("SciPy solve_ivp, one core, rtol", with_scipy, settings, sample, 600),
        ("diffrax Tsit5 under vmap, rtol", with_diffrax, settings, slice(None), 10),
        ("parallel Numba RK4, steps a period", numba_rk4(1), range(1, 100), slice(None), 1),
        ("the same vectorised across sets, steps a period", numba_rk4(32), range(1, 100), slice(None), 0.6),
    ):
        theirs, setting = _at_equal_accuracy(solve, choices, rates[used], exact[used])
        peer, _, knob = name.rpartition(", ")
        difference = float(np.abs(ours.answer[used] - theirs.answer).max())
        note = f"spread: rtol {own}; peer: {knob} {setting}"
        scaled = theirs.scaled(len(rates) / len(rates[used]))
        rows.append(Row.of(job, ours, peer, scaled, target, difference=difference, note=note))
    # Each number of steps is another program for spread, so those at which the same method fails in Numba are skipped.
    enough = (steps for steps in range(1, 100) if np.abs(numba_rk4(32)(rates, steps) - exact).max() < ERROR)
    fixed, own = _at_equal_accuracy(five_patches_by_rk4, enough, rates, exact)
    note = f"spread: steps a period {own}; peer: {knob} {setting}"
    rows.append(
        Row.of('the same with `method = "rk4"`', fixed, "Numba RK4 vectorised across sets", theirs, 0.9, note=note)
    )
    return rows + _scaling(quick)

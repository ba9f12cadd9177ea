"""The thesis's model of Triatoma dimidiata in NumPy and SciPy alone. Run it as a script to print the tables.

It imports nothing of `spread`, so that it can check it. Distances are in metres, and a step is a week. With juveniles
J, resting nymphs D, adults A, their total N, diapause p, and K* the convolution with the Laplace kernel of flight:

    J' = sj·(1 − m)·J + K*(sa·f·g(N)·A)
    D' = sj·m·p·J + sd·p·D
    A' = min(2000, sj·m·(1 − p)·J + sd·(1 − p)·D + K*(sa·A))
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.special import expit


class Rates(NamedTuple):
    adult_survival: float
    juvenile_survival: float
    diapause_survival: float
    maturation: float
    fecundity: float
    flight_metres: float


EXACT = Rates(1 - 7 / 480, 0.5858 ** (7 / 266.35), (1.3 * 0.5858) ** (7 / 266.35), 7 / 266.35, 303 * 7 / 480, 3.33 * 7)
ROUNDED = Rates(0.985417, 0.986044, 0.992810, 1 - 0.973719, 4.41875, 23.333331)  # as the thesis has them
CROWDING: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "slow": lambda total: np.exp(-total),
    "steep": lambda total: expit(100 * (500 - total)),
}
DIAPAUSE = np.arange(11) / 10
STEPS = [100, 200, 300, 400, 520]
HALF_LENGTH, CEILING, RELEASED = 11_000, 2000, 10


def staying(rates: Rates, diapause: float) -> np.ndarray:
    """(to, from): the transitions of those that do not fly."""
    maturing, resting = rates.juvenile_survival * rates.maturation, rates.diapause_survival
    return np.array(
        [
            [rates.juvenile_survival - maturing, 0, 0],
            [maturing * diapause, resting * diapause, 0],
            [maturing * (1 - diapause), resting * (1 - diapause), 0],
        ]
    )


def wave_speed(rates: Rates, diapause: float, s: float) -> float:
    """c(s) = ln ρ(H(s)) / s, of Neubert and Caswell (2000)."""
    matrix = staying(rates, diapause)
    matrix[:, 2] = rates.adult_survival * np.array([rates.fecundity, 0, 1]) / (1 - (s * rates.flight_metres) ** 2)
    return np.log(np.abs(np.linalg.eigvals(matrix)).max()) / s


def minimal_speed(rates: Rates, diapause: float) -> float:
    bounds = 1e-4, 0.999 / rates.flight_metres
    return minimize_scalar(lambda s: wave_speed(rates, diapause, s), bounds=bounds, options={"xatol": 1e-12}).fun


def tabulated_speed(diapause: float) -> float:
    """The method of Table 3.3: rounded rates, and the least of c(s) over s = 0.001, 0.002 ... 0.040."""
    return min(wave_speed(ROUNDED, diapause, s) for s in np.arange(1, 41) / 1000)


def fly(density: np.ndarray, scale: float) -> np.ndarray:
    """Convolve an even function, given at x = 0, 1, 2 ..., with the weights exp(−|j| / scale) / (2·scale)."""
    ratio = np.exp(-1 / scale)
    from_right = lfilter([1], [1, -ratio], density[::-1])[::-1]
    # By symmetry, what reaches x = 0 from the left is what reaches it from the right.
    from_left, _ = lfilter([1], [1, -ratio], density, zi=[ratio * from_right[1]])
    return (from_left + from_right - density) / (2 * scale)


def front_position(adults: np.ndarray) -> float:
    """The furthest place with 1 adult per metre, interpolated between cells. NaN if there is none."""
    (above,) = np.nonzero(adults >= 1)
    if not above.size:
        return np.nan
    last = above[-1]
    return last + (adults[last] - 1) / (adults[last] - adults[last + 1])


def fronts(fecundity: str, diapause: float, rates: Rates = EXACT) -> np.ndarray:
    """The front at steps 0 to 520, after a release at x = 0 between absorbing ends."""
    state, matrix = np.zeros((3, HALF_LENGTH + 1)), staying(rates, diapause)
    state[2, 0] = RELEASED
    positions = [0.0]
    for _ in range(STEPS[-1]):
        survivors = rates.adult_survival * state[2]
        births = rates.fecundity * CROWDING[fecundity](state.sum(axis=0)) * survivors
        state = matrix @ state
        state[0] += fly(births, rates.flight_metres)
        state[2] = np.minimum(state[2] + fly(survivors, rates.flight_metres), CEILING)
        positions.append(front_position(state[2]))
    return np.array(positions)


def simulated_speed(positions: np.ndarray, steps: int) -> np.ndarray:
    """The slope of the front, in whole metres, over the later half of the steps (the last axis). Without a front, 0."""
    half, metres = steps // 2 - 1, np.floor(positions)
    return np.nan_to_num((metres[..., steps] - metres[..., half]) / (steps - half))


def main() -> None:
    print("Table 3.3: analytic speed, m/week\ndiapause  on the grid of s  rounded rates  exact rates")
    for p in DIAPAUSE[:-1]:
        print(f"{p:8.1f}{tabulated_speed(p):18.4f}{minimal_speed(ROUNDED, p):15.8f}{minimal_speed(EXACT, p):13.6f}")
    slow, steep = ({p: fronts(fecundity, p) for p in DIAPAUSE} for fecundity in CROWDING)
    print("\nTables 3.1 and 3.2: simulated speed at diapause 0.4, m/week\n   steps     slow    steep")
    for steps in STEPS:
        print(f"{steps:8}{simulated_speed(slow[0.4], steps):9.4f}{simulated_speed(steep[0.4], steps):9.4f}")
    print("\nAnnex C: simulated speed after 520 steps, m/week\ndiapause     slow    steep")
    for p in DIAPAUSE:
        print(f"{p:8.1f}{simulated_speed(slow[p], 520):9.4f}{simulated_speed(steep[p], 520):9.4f}")
    print(f"\nThe slow front at diapause 0.4: {slow[0.4][100]:.2f} m at step 100, {slow[0.4][520]:.2f} m at step 520")


if __name__ == "__main__":
    main()

"""A small sweep of every kind of program, with answers that are known in closed form.

Most rest on one fact: if every move has the kernel N(0, 1), and a rare population grows by λ per step, then its
speed is c* = √(2 ln λ).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import lambertw

from spread._io.scenarios.load import load
from spread._model.model import Model
from spread._verbs.branches import branches
from spread._verbs.equilibria import equilibria
from spread._verbs.simulate import simulate
from spread._verbs.speed import speed
from spread._verbs.threshold import threshold

_GAUSSIAN, _LAPLACE = {"type": "gaussian", "sigma": 1}, {"type": "laplace", "scale": 1}
_RELEASE = {"n": {"at": 0, "amount": 1}}


class Answer(NamedTuple):
    found: Any
    known: Any
    tolerance: float = 0  # relative; what a grid, a finite run or a sample may add to round-off


class Case(NamedTuple):
    run: Callable[..., xr.Dataset]  # takes the options of a sweep
    answers: Callable[[xr.Dataset], list[Answer]]
    takes_float32: bool = True


def _model(kernel: dict[str, Any], rates: dict[tuple[str, str], Any], **sections: Any) -> Model:
    """A life cycle with the parameter R, in which every transition moves by `kernel`."""
    transitions = [{"from": a, "to": b, "rate": rate, "kernel": "move"} for (a, b), rate in rates.items()]
    lifecycle = {"stages": list(dict.fromkeys(stage for stage, _ in rates)), "transitions": transitions}
    return Model(parameters={"R": 2}, kernels={"move": kernel}, lifecycle=lifecycle, **sections)


def _growth_rates(sets: int) -> dict[str, np.ndarray]:
    return {"R": np.linspace(2, 3, sets)}


def _gaussian_speed(growth: Any) -> Any:
    return np.sqrt(2 * np.log(growth))


def _laplace_speed(growth: Any) -> Any:
    """The least of ln(λ / (1 − s²)) / s. There, u = 1 / (1 − s²) solves 2(u − 1) = ln(λu)."""
    u = -lambertw(-2 * np.exp(-2) / np.asarray(growth), -1).real / 2
    return 2 * u * np.sqrt(1 - 1 / u)


def _speed_of_a_ring(stages: int, sets: int, sensitivities: bool = False) -> Case:
    """Each stage stays at the rate ½ and feeds the next at the rate 1, or R for the last: λ = ½ + R^(1/stages)."""
    names = [f"n{stage}" for stage in range(stages)]
    onward = dict(zip(zip(names, [*names[1:], names[0]], strict=True), [*[1] * (stages - 1), "R"], strict=True))
    model = _model(_GAUSSIAN, {(name, name): 0.5 for name in names} | onward)

    def answers(result: xr.Dataset) -> list[Answer]:
        root = result.R ** (1 / stages)
        growth = 0.5 + root
        known = [Answer(result.speed, _gaussian_speed(growth)), Answer(result.growth_rate, growth)]
        if sensitivities:
            slope = root / (stages * result.R * growth * _gaussian_speed(growth))
            known.append(Answer(result.sensitivity.sel(parameter="R"), slope))
        return known

    return Case(partial(speed, model, over=_growth_rates(sets), sensitivities=sensitivities), answers)


def _good_and_bad_years(order: str) -> dict[str, Any]:
    return {"states": [{}, {"R": "2 * R"}], "order": order}


def _speed_in_changing_years(order: str, sets: int, tolerance: float) -> Case:
    model = _model(_GAUSSIAN, {("n", "n"): "R"}, environment=_good_and_bad_years(order))
    return Case(
        partial(speed, model, over=_growth_rates(sets)),
        lambda result: [Answer(result.speed, _gaussian_speed(np.sqrt(2) * result.R), tolerance)],
    )


def _speed_of_diffusion() -> Case:
    return Case(
        partial(speed, load("fisher_kpp"), over={"r": np.linspace(0.5, 2, 10_000)}),
        lambda result: [Answer(result.speed, 2 * np.sqrt(result.r))],
    )


def _no_space() -> Case:
    """The Beverton-Holt map from n = 1, with K = 100."""
    return Case(
        partial(simulate, load("beverton_holt"), over=_growth_rates(10_000), steps=8),
        lambda result: [Answer(result.final.sel(stage="n"), 100 / (1 + 99 / result.R**8))],
    )


def _front(kernel: dict[str, Any], known_speed: Callable[[Any], Any], **run: Any) -> Case:
    """Round-off ahead of the front would grow, and so change its speed. Behind it, the density is R − 1."""
    space = {"bounds": [-400, 400], "dx": 0.125}
    model = _model(kernel, {("n", "n"): "R / (1 + n)"}, space=space, initial=_RELEASE, front={"threshold": 0.1})

    def answers(result: xr.Dataset) -> list[Answer]:
        behind = result.density.sel(time=60) if "density" in result else result.final
        return [
            Answer(result.speed, known_speed(result.R), 5e-3),
            Answer(behind.sel(stage="n", x=0), result.R - 1),
        ]

    return Case(partial(simulate, model, over=_growth_rates(16), steps=100, **run), answers)


def _random_years() -> Case:
    """With no crowding, the total is R^steps, doubled by each good year."""
    steps, dx = 16, 0.25
    model = _model(
        _GAUSSIAN,
        {("n", "n"): "R"},
        environment=_good_and_bad_years("random"),
        space={"bounds": [-64, 64], "dx": dx},
        initial=_RELEASE,
        front={"threshold": 0.1},
        run={"steps": steps, "replicates": 64},
    )

    def answers(result: xr.Dataset) -> list[Answer]:
        doubling = result.final.sum(["stage", "x"]) * dx / result.R**steps
        good_years = np.log2(doubling).round()
        return [Answer(doubling, 2**good_years), Answer(good_years.mean(), steps / 2, 0.2)]

    return Case(partial(simulate, model, over=_growth_rates(16)), answers)


def _plane(kernel: dict[str, Any], variance: float) -> Case:
    """With no crowding, the total is R^steps, and each step adds the kernel's variance along each axis."""
    steps, dx = 4, 0.5
    model = _model(
        kernel,
        {("n", "n"): "R"},
        space={"bounds": [[-40, 40], [-40, 40]], "dx": dx},
        initial={"n": {"at": [0, 0], "amount": 1}},
        front={"threshold": 0.1},
    )

    def answers(result: xr.Dataset) -> list[Answer]:
        shares = result.final * dx**2 / result.R**steps
        moments = [(shares * weight).sum(["stage", "y", "x"]) for weight in (1, result.x**2, result.y**2)]
        return [Answer(moments[0], 1), *(Answer(moment, steps * variance, 0.03) for moment in moments[1:])]

    return Case(partial(simulate, model, over=_growth_rates(2), steps=steps), answers)


def _patches() -> Case:
    """Two patches grow as exp(t/10). Each pulse swaps a share 1 − exp(−p) of each, which shrinks their difference."""
    model = Model(
        parameters={"p": 0.1},
        growth={"n": "n / 10"},
        patches={"count": 2, "network": "chain"},
        migration={"rate": "p", "period": 1},
        initial={"n": [1, 0]},
    )

    def answers(result: xr.Dataset) -> list[Answer]:
        kept, growth = (2 * np.exp(-result.p) - 1) ** 20, np.exp(2.05)
        final = result.final.sel(stage="n")
        return [Answer(final[:, i], growth * (1 + sign * kept) / 2, 1e-6) for i, sign in enumerate((1, -1))]

    return Case(partial(simulate, model, over={"p": np.linspace(0.01, 0.1, 4096)}, duration=20.5), answers)


def _diffusion() -> Case:
    def answers(result: xr.Dataset) -> list[Answer]:
        behind = result.final.sel(stage="n").sel(x=0, method="nearest")
        return [Answer(result.speed, 2 * np.sqrt(result.r), 1e-2), Answer(behind, 1, 1e-5)]

    return Case(partial(simulate, load("fisher_kpp"), over={"r": np.array([0.8, 1])}), answers)


def _critical_size() -> Case:
    """The smallest habitat in which a population with a Laplace kernel persists."""
    model = _model(_LAPLACE, {("n", "n"): "R"}).replace(parameters={"L": 1}, space={"bounds": [0, "L"]})

    def answers(result: xr.Dataset) -> list[Answer]:
        excess = np.sqrt(result.R - 1)
        return [Answer(result.threshold, 2 * np.arctan(1 / excess) / excess, 1e-4)]

    return Case(partial(threshold, model, "L", (0, 10), over=_growth_rates(2)), answers, takes_float32=False)


# A logistic stock with K = 100, under a quota δ, rests at 50·(1 ± √(1 − δ/(25r))). The two states meet at δ = 25r.
_STOCKS = {"r": np.linspace(0.4, 0.7, 2)}


def _equilibria() -> Case:
    def answers(result: xr.Dataset) -> list[Answer]:
        gap = np.sqrt(1 - 8 / (25 * result.r))
        return [Answer(result.total[:, i], 50 * (1 + sign * gap)) for i, sign in enumerate((-1, 1))]

    return Case(partial(equilibria, load("harvest_quota"), over=_STOCKS), answers, takes_float32=False)


def _fold(verb: Callable[..., xr.Dataset]) -> Case:
    return Case(
        partial(verb, load("harvest_quota"), "delta", (0, 20), over=_STOCKS),
        lambda result: [Answer(result.threshold.squeeze(), 25 * result.r, 1e-7)],
        takes_float32=False,
    )


CASES: dict[str, Callable[[], Case]] = {
    "speed": partial(_speed_of_a_ring, 2, 100_000),
    "speed_sensitivities": partial(_speed_of_a_ring, 2, 10_000, sensitivities=True),
    "speed_large": partial(_speed_of_a_ring, 24, 64),
    "speed_cycle": partial(_speed_in_changing_years, "cycle", 4096, 0),
    "speed_random": partial(_speed_in_changing_years, "random", 2, 5e-3),
    "speed_diffusion": _speed_of_diffusion,
    "no_space": _no_space,
    "laplace": partial(_front, _LAPLACE, _laplace_speed),
    "gaussian": partial(_front, _GAUSSIAN, _gaussian_speed),
    "fft": partial(_front, _LAPLACE, _laplace_speed, method="fft"),
    "saved": partial(_front, _LAPLACE, _laplace_speed, save_every=20),
    "random": _random_years,
    "plane_gaussian": partial(_plane, _GAUSSIAN, 1),
    "plane_laplace": partial(_plane, _LAPLACE, 2),
    "patches": _patches,
    "diffusion": _diffusion,
    "persistence": _critical_size,
    "equilibria": _equilibria,
    "threshold": partial(_fold, threshold),
    "branches": partial(_fold, branches),
}

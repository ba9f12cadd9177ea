"""Each kind of program that belongs on a GPU, with a batch large enough to fill one."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

import spread

STEPS, LINE_CELLS, PLANE_SIDE = 120, 8192, 512


class Program(NamedTuple):
    verb: Callable[..., Any]
    model: spread.Model
    over: dict[str, np.ndarray]
    options: dict[str, Any]
    turn: Literal["iteration", "step", "attempt"]  # what its main loop repeats: of a search, life cycle or integrator
    cells: int = 1  # in one set, counting every replicate
    most_launches: int | None = None  # per step


def _speed(model: spread.Model, name: str, low: float, high: float, sets: int, **options: Any) -> Program:
    return Program(spread.speed, model, {name: np.linspace(low, high, sets)}, options, "iteration")


def _life_cycle(model: spread.Model, over: dict[str, np.ndarray], cells: int, **options: Any) -> Program:
    return Program(spread.simulate, model, over, {"steps": STEPS, **options}, "step", cells)


def _many_stages(count: int) -> spread.Model:
    stages = [f"age{age}" for age in range(count)]
    ageing = [{"from": a, "to": b, "rate": 0.9} for a, b in zip(stages, [*stages[1:], stages[-1]], strict=True)]
    births = [{"from": stage, "to": stages[0], "rate": "seeds", "kernel": "wind"} for stage in stages[2:]]
    return spread.load(
        {
            "parameters": {"seeds": 1.0},
            "kernels": {"wind": {"type": "laplace", "scale": 1}},
            "lifecycle": {"stages": stages, "transitions": ageing + births},
        }
    )


def programs() -> dict[str, Program]:
    triatomine, years, fisher = spread.load("triatomine"), spread.load("random_years"), spread.load("fisher_kpp")
    bounds = [-LINE_CELLS // 2, LINE_CELLS // 2 - 1]
    line, diapause = triatomine.replace(space={"bounds": bounds}), {"diapause": np.linspace(0, 0.9, 1024)}
    gaussian_line = line.replace(kernels={"flight": {"type": "gaussian", "sigma": "sqrt(2) * flight_metres"}})
    years_line = years.replace(space={"bounds": [bound / 4 for bound in bounds], "dx": 0.25})
    side = [-PLANE_SIDE // 4, PLANE_SIDE // 4 - 0.5]
    plane = spread.load("plane").replace(space={"bounds": [side, side], "dx": 0.5}, run={"save_every": None})
    laplace_plane = plane.replace(kernels={"flight": {"type": "laplace", "scale": 1}})
    crops = {"in_crops": np.linspace(3, 6, 16)}
    diffusing = fisher.replace(space={"bounds": [-256, 255.75], "dx": 0.25})
    return {
        "speed": _speed(triatomine, "diapause", 0, 0.9, 1 << 18),
        "speed_sensitivities": _speed(triatomine, "diapause", 0, 0.9, 1 << 16, sensitivities=True),
        "speed_large": _speed(_many_stages(100), "seeds", 0.5, 2, 1024),
        "speed_cycle": _speed(spread.load("seasons"), "eggs", 2, 10, 1 << 16),
        "speed_random": _speed(years, "germination", 0.3, 0.9, 64),
        "speed_diffusion": _speed(fisher, "r", 0.5, 2, 1 << 18),
        "no_space": _life_cycle(spread.load("ricker"), {"r": np.linspace(1, 3, 1 << 18)}, 1),
        "laplace": _life_cycle(line, diapause, LINE_CELLS)._replace(most_launches=10),
        "gaussian": _life_cycle(gaussian_line, diapause, LINE_CELLS),
        "fft": _life_cycle(line, diapause, LINE_CELLS, method="fft"),
        "saved": _life_cycle(line, diapause, LINE_CELLS, save_every=10),
        "random": _life_cycle(years_line, {"germination": np.linspace(0.3, 0.9, 64)}, 16 * LINE_CELLS),
        "plane_gaussian": _life_cycle(plane, crops, PLANE_SIDE**2),
        "plane_laplace": _life_cycle(laplace_plane, crops, PLANE_SIDE**2),
        "patches": Program(
            spread.simulate, spread.load("five_patches"), {"p": np.linspace(0.001, 0.06, 1 << 16)}, {}, "attempt", 5
        ),
        "diffusion": Program(spread.simulate, diffusing, {"r": np.linspace(0.5, 2, 1024)}, {}, "attempt", 2048),
    }

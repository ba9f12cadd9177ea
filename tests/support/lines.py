"""Small models in space, and their steps by direct sums."""

import numpy as np

import spread

BEVERTON_HOLT = "R / (1 + (R - 1) * n)"
GAUSSIAN = {"type": "gaussian", "sigma": "width"}
LAPLACE = {"type": "laplace", "scale": "width"}


def scalar(kernel, rate=BEVERTON_HOLT, parameters=(), steps=700, **sections):
    scenario = {
        "parameters": {"R": 2, "width": 1} | dict(parameters),
        "kernels": kernel if "type" not in kernel else {"k": kernel},
        "lifecycle": {"stages": ["n"], "transitions": [{"from": "n", "to": "n", "rate": rate, "kernel": "k"}]},
        "initial": {"n": {"at": 0, "amount": 1}},
        "run": {"steps": steps},
    }
    return spread.load(scenario | sections)


def line(low, high, dx=1, **keys):
    return {"bounds": [low, high], "dx": dx} | keys


def movement(density, x, boundary="absorbing", turns=40):
    """The trapezoid rule as a matrix, (to, from), with the ends by images of the sources."""
    dx = x[1] - x[0]
    length, images = len(x) * dx, [x]
    if boundary == "periodic":
        images = [x + k * length for k in range(-turns, turns + 1)]
    if boundary == "reflecting":
        images = [own + 2 * k * length for k in range(-turns, turns + 1) for own in (x, 2 * x[0] - dx - x)]
    return dx * sum(density(arrival[:, None] - x) for arrival in images)


def beverton_holt(n, growth=2):
    return growth * n / (1 + (growth - 1) * n)


def iterated(step, n, steps):
    for _ in range(steps):
        n = step(n)
    return n


def released(x, at=0):
    return np.where(np.isclose(x, at), 1 / (x[1] - x[0]), 0)

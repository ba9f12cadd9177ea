"""Invasion speeds by NumPy and SciPy alone, and models whose every entry is a parameter."""

import itertools

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import spread


def laplace(scale, drift=0.0):
    return lambda s: s * drift - np.log1p(-((s * scale) ** 2)) if s * scale < 1 else np.inf


def gaussian(sigma, drift=0.0):
    return lambda s: s * drift + (s * sigma) ** 2 / 2


def stay(s):
    return 0.0


def wave_matrix(parts, s):
    """H(s) divided by a factor that keeps it finite, and the logarithm of that factor."""
    parts = [(np.atleast_2d(rates), log_mgf(s)) for rates, log_mgf in parts if np.any(rates)]
    top = max(log for _, log in parts)
    return sum(rates * np.exp(log - top) for rates, log in parts), top


def log_root(parts, s):
    matrix, top = wave_matrix(parts, s)
    return top + np.log(np.abs(np.linalg.eigvals(matrix)).max())


def perron_vector(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, values.real.argmax()])
    return vector / vector.sum()


def least(function, most):
    """The least of function(s) for 0 < s < most, and where. The search is as fine near either end."""

    def at(u):
        return most / (1 + np.exp(-u))

    found = minimize_scalar(lambda u: function(at(u)), bounds=(-25, 30), options={"xatol": 1e-10})
    return found.fun, at(found.x)


def speed_and_decay(parts, most):
    """`parts` are (rates, log generating function) of an irreducible life cycle."""
    return least(lambda s: log_root(parts, s) / s, most)


KINDS = ("stay", "hop", "walk")


def open_model(size):
    """Any life cycle of this size whose individuals stay, hop (Laplace) or walk (Gaussian), with drift."""
    stages = [f"n{number}" for number in range(size)]
    entries = list(itertools.product(KINDS, range(size), range(size)))
    return spread.Model(
        parameters={f"{k}{i}{j}": 0 for k, i, j in entries} | {"scale": 1, "sigma": 1, "wind": 0, "current": 0},
        kernels={
            "hop": {"type": "laplace", "scale": "scale", "drift": "wind"},
            "walk": {"type": "gaussian", "sigma": "sigma", "drift": "current"},
        },
        lifecycle={
            "stages": stages,
            "transitions": [
                {"from": stages[j], "to": stages[i], "rate": f"{k}{i}{j}", "kernel": None if k == "stay" else k}
                for k, i, j in entries
            ],
        },
    )


def table_of(model, cases):
    """A set for each dict of values. Every column is swept, so that all tables share one compiled program."""
    return pd.DataFrame([model.parameters | case for case in cases])


def case_of(rates, **others):
    """`rates` is (kind, to, from)."""
    return {f"{KINDS[k]}{i}{j}": rate for (k, i, j), rate in np.ndenumerate(rates)} | others

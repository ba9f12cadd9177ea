"""The Perron root of a small matrix: Newton's method on det(λI − H) = 0, unrolled over the non-zero entries.

Nothing here is safeguarded. The answer is certified afterwards: if elimination of λI − H leaves positive
pivots and a last pivot of zero, then λ is the Perron root.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._numerics import stacks
from spread._numerics.waves.fast_path import Root
from spread._numerics.waves.wave_matrix import WaveMatrix

MOST_ROWS = 8

Entries = dict[tuple[int, int], Array]


def _elimination_order(matrix: WaveMatrix) -> list[int]:
    """The last row should lie on the cycles that matter: the best connected row of the largest class."""
    size = matrix.rates.shape[1]
    edges = np.eye(size)
    for _, i, j in matrix.pattern or ():
        edges[i, j] = 1
    reaches = np.linalg.matrix_power(edges, size) > 0
    class_sizes, links = (reaches & reaches.T).sum(axis=0), edges.sum(axis=0) * edges.sum(axis=1)
    return sorted(range(size), key=lambda row: (class_sizes[row], links[row], -row))


def _eliminate(entries: Entries, order: list[int], root: Array) -> tuple[list[Array], Entries]:
    """The pivots of root·I − H, and the entries as they stood when their row or column was eliminated."""
    entries, pivots = dict(entries), []
    for position, k in enumerate(order):
        pivots.append(root - entries.get((k, k), 0))
        later = order[position + 1 :]
        for i in (i for i in later if (i, k) in entries):
            ratio = entries[i, k] / pivots[-1]
            for j in (j for j in later if (k, j) in entries):
                entries[i, j] = entries.get((i, j), 0) + ratio * entries[k, j]
    return pivots, entries


def _null_vector(entries: Entries, order: list[int], pivots: list[Array]) -> list[Array]:
    vector = {order[-1]: jnp.ones_like(pivots[0])}
    for k, pivot in list(zip(order, pivots, strict=True))[-2::-1]:
        vector[k] = sum(entries[k, j] * value for j, value in vector.items() if (k, j) in entries) / pivot
    return [vector[row] for row in range(len(order))]


def _guess(matrix: WaveMatrix, mgfs: list[Any], last: Root | None) -> Array:
    if last is not None:  # the root is homogeneous in the parts, so this is right to first order
        return reduce(jnp.add, (slope * mgf for slope, mgf in zip(last.slopes, mgfs, strict=True)))
    whole = stacks.total(matrix.rates)
    return jnp.minimum(stacks.largest(stacks.total(whole, 0)), stacks.largest(stacks.total(whole, 1)))


def small_root(matrix: WaveMatrix, mgfs: list[Any], last: Root | None) -> Root:
    guess = _guess(matrix, mgfs, last)
    order, eps = _elimination_order(matrix), float(jnp.finfo(guess.dtype).eps)
    entries: Entries = {}
    for part, i, j in matrix.pattern or ():
        entries[i, j] = entries.get((i, j), 0) + matrix.rates[part, i, j] * mgfs[part]

    def determinant(root: Array) -> Array:
        return reduce(jnp.multiply, _eliminate(entries, order, root)[0])

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        root, _, steps = state
        value, slope = jax.jvp(determinant, (root,), (jnp.ones_like(root),))
        better = root - value / slope
        return better, (jnp.abs(better - root) > eps**0.6 * root).any(), steps + 1

    start = (guess, jnp.array(True), jnp.array(0))
    root = jax.lax.while_loop(lambda state: state[1] & (state[2] < 50), newton, start)[0]
    pivots, entries = _eliminate(entries, order, root)
    right = _null_vector(entries, order, pivots)
    left = _null_vector({(j, i): value for (i, j), value in entries.items()}, order, pivots)
    overlap = sum(v * w for v, w in zip(right, left, strict=True))
    slopes = [
        sum((left[i] * matrix.rates[g, i, j] * right[j] for g, i, j in matrix.pattern or () if g == part), 0 * root)
        / overlap
        for part in range(len(mgfs))
    ]
    certain = (jnp.abs(pivots[-1]) <= 8 * eps * root * overlap) & (root > 0) & jnp.isfinite(overlap)
    return Root(root, right, left, slopes, reduce(jnp.logical_and, (p > 1e-3 * root for p in pivots[:-1]), certain))

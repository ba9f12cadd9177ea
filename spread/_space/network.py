"""Where the emigrants from each patch arrive, for densities shaped (patch, batch).

    arrivals_i = Σ_j W_ij leaving_j

W_ij is the share of patch j's emigrants that reach patch i. W is formed as a matrix only for a dense network.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._errors import ModelError
from spread._model.parameters import Scope
from spread._model.sections.kernels import kernel_components
from spread._model.structure import Structure
from spread._numerics.kernels.distance import Distance
from spread._numerics.kernels.families import FAMILIES

_MOST_PAIRS = 5_000_000


def patch_count(structure: Structure) -> int:
    return structure.scenario.patches.size if structure.scenario.patches else 1


def link_count(structure: Structure) -> int:
    """The number of links that are stored explicitly. A regular layout, such as a chain, stores none."""
    patches = structure.scenario.patches
    if patches and patches.kernel:
        return len(_linked_pairs(structure)[0])
    return len(patches.links.shares) if patches and patches.links else 0


def _sum_of_neighbours(a: Array, axis: int) -> Array:
    """For each place along `axis`, the sum of its two neighbours."""

    def shifted(by: int) -> Array:
        padding = [(by, -by, 0) if other == axis else (0, 0, 0) for other in range(a.ndim)]
        return jax.lax.pad(a, jnp.zeros((), a.dtype), padding)

    return shifted(1) + shifted(-1)


def _on_lattice(leaving: Array, shape: tuple[int, ...]) -> Array:
    """Emigrants split evenly among the neighbours that a patch has."""
    neighbours = sum((i > 0).astype(int) + (i < n - 1) for i, n in zip(np.indices(shape), shape, strict=True))
    each = leaving.reshape(*shape, -1) * jnp.asarray(1 / np.asarray(neighbours))[..., None]
    return functools.reduce(jnp.add, (_sum_of_neighbours(each, axis) for axis in range(len(shape)))).reshape(
        leaving.shape
    )


def arrivals(structure: Structure, shares: Array | None, leaving: Array) -> Array:
    """W times `leaving`, (patch, batch). `shares` is the result of `kernel_shares`."""
    patches = structure.scenario.patches
    if patches is None:
        return jnp.zeros_like(leaving)
    if patches.links is not None:
        sources, targets, size = patches.links.sources, patches.links.targets, patches.size
        if 8 * len(sources) > size**2:
            matrix = np.zeros((size, size))
            np.add.at(matrix, (targets, sources), patches.links.shares)
            return jnp.matmul(matrix, leaving, precision="highest")
        return jnp.zeros_like(leaving).at[targets].add(patches.links.shares[:, None] * leaving[sources])
    if shares is not None:
        sources, targets, _ = _linked_pairs(structure)
        return jnp.zeros_like(leaving).at[targets].add(shares * leaving[sources])
    if patches.size == 1:
        return leaving
    if patches.network == "ring":
        return (jnp.roll(leaving, 1, axis=0) + jnp.roll(leaving, -1, axis=0)) / 2
    if patches.network == "one_way":
        return jnp.concatenate([jnp.zeros_like(leaving[:1]), leaving[:-2], leaving[-2:-1] + leaving[-1:]])
    return _on_lattice(leaving, patches.grid_shape if patches.network == "grid" else (patches.size,))


@functools.lru_cache(maxsize=4)
def _linked_pairs(structure: Structure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sources, targets and distances of the patches within the radius. Each patch with itself comes first."""
    from scipy.spatial import KDTree

    patches = structure.scenario.patches
    assert patches is not None and patches.coordinates is not None
    tree, radius = KDTree(patches.coordinates), patches.radius or np.inf
    if (count := tree.count_neighbors(tree, radius)) > _MOST_PAIRS:
        raise ModelError(
            f"patches.radius: {count:,} pairs of patches would be linked, and the most is {_MOST_PAIRS:,}; "
            "give the radius beyond which nobody moves, or a smaller one"
        )
    one, other = tree.query_pairs(radius, output_type="ndarray").T
    distances = np.linalg.norm(patches.coordinates[one] - patches.coordinates[other], axis=1)
    for pair in np.flatnonzero(distances == 0):
        raise ModelError(f"patches.coordinates: patches {one[pair] + 1} and {other[pair] + 1} are in the same place")
    itself = np.arange(patches.size)
    return np.r_[itself, one, other], np.r_[itself, other, one], np.tile(distances, 2)


def kernel_shares(structure: Structure, scope: Scope) -> Array | None:
    """For coordinates with a kernel, each link's share of its source's emigrants: (links, batch or 1)."""
    patches = structure.scenario.patches
    if patches is None or patches.kernel is None:
        return None
    sources, _, distances = _linked_pairs(structure)
    sources, distance = sources[patches.size :], jnp.asarray(distances, float)[:, None]
    weights = jnp.zeros_like(distance)
    for move in kernel_components(structure.scenario.kernels, patches.kernel, ""):
        family, parameters = FAMILIES[move.family], move.parameters(scope)
        if isinstance(family, Distance):
            survival = functools.partial(lambda f, p, r: f.survival(r, *p), family, parameters)
            kernel_density = -jax.jvp(survival, (distance,), (jnp.ones_like(distance),))[1] / (2 * jnp.pi * distance)
        else:
            kernel_density = family.density(distance, *parameters)
        weights += move.share(scope) * kernel_density
    sent = jnp.zeros((patches.size, weights.shape[1])).at[sources].add(weights)
    # A patch from which the kernel reaches no other keeps its emigrants.
    return jnp.concatenate([jnp.where(sent == 0, 1.0, 0.0), weights / jnp.where(sent == 0, 1, sent)[sources]])


def patch_coords(structure: Structure) -> dict[str, Any]:
    patches = structure.scenario.patches
    if patches is None:
        return {}
    return {"patch": np.arange(1, patches.size + 1)} | (
        {"patch_name": ("patch", patches.labels)} if patches.labels else {}
    )

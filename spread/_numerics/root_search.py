"""Looking for all the non-negative roots of a system, by Newton's method from many starts."""

from typing import NamedTuple

import numpy as np

from spread._numerics.newton import System, newton, units_of
from spread._numerics.spectra import signs

_ITERATIONS = 60
_SAME = 1e-6  # roots that agree to this in every unknown are one
_NUDGE = 1e-7  # about how well a double root is known


class Found(NamedTuple):
    roots: np.ndarray  # (roots, n), by their sum
    is_whole: bool  # the search ran dry before it met a limit, and each root stands alone


def are_same(y: np.ndarray, others: np.ndarray) -> np.ndarray:
    larger = np.maximum(y, others)
    return (np.abs(y - others) <= _SAME * larger + 1e-13 * larger.max(axis=-1, keepdims=True)).all(axis=-1)


def _with_new(known: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    for root in known:
        candidates = candidates[~are_same(root, candidates)]
    new = []
    while len(candidates):
        new.append(candidates[0])
        candidates = candidates[~are_same(candidates[0], candidates)]
    return np.vstack([known, *new])


def _first_starts(hints: np.ndarray, groups: int, count: int, random: np.random.Generator) -> np.ndarray:
    """The hints, zero, and states that are even within each group, from far below the hints to far above."""
    units = units_of(hints.max(axis=0), groups)
    levels = np.r_[np.geomspace(1e-2, 1e2, count // 2), np.geomspace(1e-12, 1e14, count - count // 2)]
    factors = np.exp(random.normal(0, 2, (count, groups)) * (random.random((count, 1)) < 0.5) * (groups > 1))
    factors *= random.random((count, groups)) < np.where(random.random((count, 1)) < 0.6, 1, 0.5 + 0.5 * (groups == 1))
    return np.vstack([0 * units, hints, units * levels[:, None] * np.repeat(factors, len(units) // groups, axis=1)])


def _further_starts(known: np.ndarray, groups: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Known roots in which some unknowns take values met elsewhere in their group, or fresh ones."""
    size, length = known.shape[1], known.shape[1] // groups
    shape = (count, size)
    siblings = np.arange(size) // length * length + random.integers(length, size=shape)
    borrowed = known[random.integers(len(known), size=shape), siblings]
    fresh = np.where(
        random.random((count, 1)) < 0.5,
        units_of(known.max(axis=0), groups) * random.uniform(0, 1.5, shape),
        np.where(borrowed > 0, borrowed, units_of(known.max(axis=0), groups)) * np.exp(random.normal(0, 2, shape)),
    )
    other = np.where(random.random((count, 1)) < (0.7 if length > 1 else 0.2), borrowed, fresh)
    other[random.random(shape) < 0.15 * (size > 1)] = 0
    changes = random.random(shape) < random.choice([0, 1 / size, 1], (count, 1), p=[0.5, 0.3, 0.2])
    changes[np.arange(count), random.integers(size, size=count)] = True
    return np.where(changes, other, known[random.integers(len(known), size=count)])


def _roots_from(system: System, owners: np.ndarray, values: np.ndarray, starts: list[np.ndarray]) -> list[np.ndarray]:
    counts = list(map(len, starts))
    z = np.column_stack([np.concatenate(starts), np.repeat(values, counts)])
    per_capita = np.concatenate([np.arange(count) % 2 for count in counts])
    roots = newton(system, np.repeat(owners, counts), z, _ITERATIONS, per_capita=per_capita)
    cuts = np.cumsum(counts)[:-1]
    return [y[good] for y, good in zip(np.split(roots.z[:, :-1], cuts), np.split(roots.converged, cuts), strict=True)]


def _stand_alone(system: System, owners: np.ndarray, z: np.ndarray) -> np.ndarray:
    """False for a root with another beside it in the direction in which its Jacobian is singular."""
    alone, units = np.ones(len(z), bool), units_of(z[:, :-1], system.groups)
    matrices = np.nan_to_num(system.linearise(owners, z).jacobian[..., :-1] * units[:, None] / units[..., None])
    _, singular, directions = np.linalg.svd(matrices)
    rows = np.flatnonzero(singular[:, -1] <= 1e-9 * np.maximum(singular[:, 0], system.is_map))
    for side in (0.01, -0.01):
        beside = z[rows]
        beside[:, :-1] = np.maximum(beside[:, :-1] + side * units[rows] * directions[rows, -1], 0)
        other = newton(system, owners[rows], beside, 4)
        distance = (np.abs(other.z - z[rows])[:, :-1] / units[rows]).max(axis=1)
        alone[rows] &= ~(other.converged & (distance > 1e-3) & (distance < 0.03))
    return alone


def search(system: System, owners: np.ndarray, values: np.ndarray, hints: np.ndarray, most: int) -> list[Found]:
    """For each owner, with the parameter at its value: up to `most` roots. `hints` are (owners, guesses, n).

    Rounds of starts made from the known roots go on until two in a row find nothing new.
    """
    size, groups = hints.shape[2], system.groups
    least = int(np.clip(min(64 * size, 4e5 / size**2), 16, 256))
    allowed = np.full(len(owners), np.clip(4e6 / size**2, 3 * least, 40_000))
    randoms = [np.random.default_rng(0) for _ in owners]
    known, dry_rounds = [np.empty((0, size))] * len(owners), np.zeros(len(owners), int)
    is_flat = np.zeros(len(owners), bool)
    rows, starts = (
        np.arange(len(owners)),
        [_first_starts(h, groups, least, r) for h, r in zip(hints, randoms, strict=True)],
    )
    while rows.size:
        for row, tried, roots in zip(
            rows, starts, _roots_from(system, owners[rows], values[rows], starts), strict=True
        ):
            before, known[row] = len(known[row]), _with_new(known[row], roots)
            dry_rounds[row] = dry_rounds[row] + 1 if len(known[row]) == before else 0
            allowed[row] -= len(tried)
            if len(new := known[row][before:]):
                z = np.column_stack([new, np.full(len(new), values[row])])
                alone = _stand_alone(system, np.full(len(new), owners[row]), z)
                is_flat[row] |= not alone.all()
                known[row] = np.vstack([known[row][:before], new[alone], new[~alone][:1]])
        counts = np.array([len(known[row]) for row in rows])
        rows = rows[(dry_rounds[rows] < 2) & (allowed[rows] > 0) & (counts <= most) & ~is_flat[rows]]
        starts = [
            _further_starts(
                known[row] if known[row].any() else hints[row],
                groups,
                int(min(max(least, 2 * size * len(known[row])), max(least, allowed[row]))),
                randoms[row],
            )
            for row in rows
        ]
    return [
        Found(_by_sum(roots[:most]), bool(dry > 0 and len(roots) <= most and not flat))
        for roots, dry, flat in zip(known, dry_rounds, is_flat, strict=True)
    ]


def _by_sum(roots: np.ndarray) -> np.ndarray:
    """Sums are rounded, so that mirror images keep one order."""
    return roots[np.lexsort((*roots.T[::-1].astype(np.float32), roots.sum(axis=1).astype(np.float32)))]


def surely_stable(system: System, owners: np.ndarray, z: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Stable, and still so when nudged: at a double root the sign of the eigenvalue is only rounding."""
    stable = signs(spectrum, system.is_map)[:, 0] < 0
    for nudge in (-_NUDGE, _NUDGE):
        rows = np.flatnonzero(stable)
        nudged = z[rows] * np.r_[np.full(z.shape[1] - 1, 1 + nudge), 1]
        nearby = system.spectrum(owners[rows], system.linearise(owners[rows], nudged))
        stable[rows] = signs(nearby, system.is_map)[:, 0] <= 0
    return stable

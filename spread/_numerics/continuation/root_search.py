"""Looking for all the non-negative roots of a system, by Newton's method from many starts."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spread._numerics.continuation.newton import System, newton, units_of
from spread._numerics.continuation.spectra import signs

_ITERATIONS, _BISECTIONS = 60, 45
_MOST_LINES, _FAR = 16, 1e6
_SAME = 1e-6  # roots that agree to this in every unknown are one
_NUDGE = 1e-7  # about how well a double root is known


class Found(NamedTuple):
    roots: np.ndarray  # (roots, n), by their sum
    is_whole: bool  # the search ran dry before it met a limit, and each root stands alone


def are_same(y: np.ndarray, others: np.ndarray) -> np.ndarray:
    larger = np.maximum(y, others)
    return (np.abs(y - others) <= _SAME * larger + 1e-13 * larger.max(axis=-1, keepdims=True)).all(axis=-1)


def _new_among(candidates: np.ndarray, known: np.ndarray) -> np.ndarray:
    for root in known:
        candidates = candidates[~are_same(root, candidates)]
    new = []
    while len(candidates):
        new.append(candidates[0])
        candidates = candidates[~are_same(candidates[0], candidates)]
    return np.reshape(new, (-1, known.shape[1]))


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


def _roots_from(
    system: System, set_index: np.ndarray, values: np.ndarray, starts: list[np.ndarray]
) -> list[np.ndarray]:
    counts = list(map(len, starts))
    z = np.column_stack([np.concatenate(starts), np.repeat(values, counts)])
    per_capita = np.concatenate([np.arange(count) % 2 for count in counts])
    roots = newton(system, np.repeat(set_index, counts), z, _ITERATIONS, per_capita=per_capita)
    cuts = np.cumsum(counts)[:-1]
    return [y[good] for y, good in zip(np.split(roots.z[:, :-1], cuts), np.split(roots.converged, cuts), strict=True)]


def _stand_alone(system: System, set_index: np.ndarray, z: np.ndarray) -> np.ndarray:
    """False for a root with another beside it in the direction in which its Jacobian is singular."""
    alone, units = np.ones(len(z), bool), units_of(z[:, :-1], system.groups)
    matrices = np.nan_to_num(system.linearise(set_index, z).jacobian[..., :-1] * units[:, None] / units[..., None])
    _, singular, directions = np.linalg.svd(matrices)
    rows = np.flatnonzero(singular[:, -1] <= 1e-9 * np.maximum(singular[:, 0], system.is_map))
    for side in (0.01, -0.01):
        beside = z[rows]
        beside[:, :-1] = np.maximum(beside[:, :-1] + side * units[rows] * directions[rows, -1], 0)
        other = newton(system, set_index[rows], beside, 4)
        distance = (np.abs(other.z - z[rows])[:, :-1] / units[rows]).max(axis=1)
        alone[rows] &= ~(other.converged & (distance > 1e-3) & (distance < 0.03))
    return alone


def _sign_changes_between_roots(
    system: System, set_index: np.ndarray, values: np.ndarray, known: list[np.ndarray]
) -> list[np.ndarray]:
    """Where the change along a line reverses: between neighbouring roots, and beyond the largest.

    A strongly repelling root draws Newton's method from nowhere but its doorstep, and bisection gets there.
    """
    corners = [
        _by_sum(np.vstack([np.zeros(roots.shape[1]), roots[roots.any(axis=1)][:_MOST_LINES]])) for roots in known
    ]
    counts, origins = list(map(len, corners)), np.vstack(corners)
    lines = np.vstack([np.vstack([np.diff(c, axis=0), _FAR * units_of(c[-1], system.groups)]) for c in corners])
    whose, units = np.repeat(np.arange(len(known)), counts), units_of(np.abs(lines), system.groups)

    def state(rows: np.ndarray, logit: np.ndarray) -> np.ndarray:
        return origins[rows] + expit(logit)[:, None] * lines[rows]

    def moves_on(rows: np.ndarray, logit: np.ndarray) -> np.ndarray:
        change = system.linearise(set_index[whose[rows]], np.c_[state(rows, logit), values[whose[rows]]]).residual
        return ~((change * lines[rows] / units[rows] ** 2).sum(axis=1) < 0)  # NaN is a blow-up

    rows, low, high = np.arange(len(lines)), np.full(len(lines), -12.0), np.full(len(lines), 12.0)
    low[np.cumsum(counts) - 1] -= np.log(_FAR)
    at_low = moves_on(rows, low)
    rows = rows[at_low != moves_on(rows, high)]
    for _ in range(_BISECTIONS * bool(rows.size)):
        middle = (low[rows] + high[rows]) / 2
        is_low = moves_on(rows, middle) == at_low[rows]
        low[rows[is_low]], high[rows[~is_low]] = middle[is_low], middle[~is_low]
    return [state(rows, low[rows])[whose[rows] == k] for k in range(len(known))]


class _Search:
    """One one_set's progress."""

    def __init__(self, hints: np.ndarray, groups: int, most: int) -> None:
        size = hints.shape[1]
        self.hints, self.groups, self.most, self.random = hints, groups, most, np.random.default_rng(0)
        self.least = int(np.clip(min(64 * size, 4e5 / size**2), 16, 256))  # starts in a round
        self.allowed = int(np.clip(4e6 / size**2, 3 * self.least, 40_000))  # and in all
        self.known, self.dry_rounds, self.is_flat = np.empty((0, size)), 0, False
        self.starts = _first_starts(hints, groups, self.least, self.random)

    def add(self, new: np.ndarray, alone: np.ndarray) -> bool:
        """Take in a round's new roots, of which only one stands for a continuum. Gives whether to go on."""
        self.known = np.vstack([self.known, new[alone], new[~alone][:1]])
        self.is_flat |= not alone.all()
        self.dry_rounds = 0 if len(new) else self.dry_rounds + 1
        self.allowed -= len(self.starts)
        count = max(self.least, min(2 * self.known.size, self.allowed))
        self.starts = _further_starts(self.known if self.known.any() else self.hints, self.groups, count, self.random)
        return self.dry_rounds < 2 and self.allowed > 0 and len(self.known) <= self.most and not self.is_flat

    def found(self) -> Found:
        is_whole = self.dry_rounds > 0 and len(self.known) <= self.most and not self.is_flat
        return Found(_by_sum(self.known[: self.most]), is_whole)


def search(system: System, set_index: np.ndarray, values: np.ndarray, hints: np.ndarray, most: int) -> list[Found]:
    """For each one_set, with the parameter at its value: up to `most` roots. `hints` are (set_index, guesses, n).

    Rounds of starts made from the known roots go on until two in a row find nothing new.
    """
    searches, rows = [_Search(one, system.groups, most) for one in hints], np.arange(len(set_index))
    while rows.size:
        roots = _roots_from(system, set_index[rows], values[rows], [searches[row].starts for row in rows])
        new = [_new_among(found, searches[row].known) for row, found in zip(rows, roots, strict=True)]
        counts = list(map(len, new))
        z = np.column_stack([np.vstack(new), np.repeat(values[rows], counts)])
        alone = np.split(_stand_alone(system, np.repeat(set_index[rows], counts), z), np.cumsum(counts)[:-1])
        rows = rows[[searches[row].add(*news) for row, *news in zip(rows, new, alone, strict=True)]]
        # Lines are tried once the scattered starts have first run dry.
        if (dry := rows[np.array([searches[row].dry_rounds == 1 for row in rows], bool)]).size:
            lines = _sign_changes_between_roots(
                system, set_index[dry], values[dry], [searches[row].known for row in dry]
            )
            for row, starts in zip(dry, lines, strict=True):
                searches[row].starts = np.vstack([searches[row].starts, starts])
    return [one.found() for one in searches]


def _by_sum(roots: np.ndarray) -> np.ndarray:
    """Sums are rounded, so that mirror images keep one order."""
    return roots[np.lexsort((*roots.T[::-1].astype(np.float32), roots.sum(axis=1).astype(np.float32)))]


def surely_stable(system: System, set_index: np.ndarray, z: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Stable, and still so when nudged: at a double root the sign of the eigenvalue is only rounding."""
    stable = signs(spectrum, system.is_map)[:, 0] < 0
    for nudge in (-_NUDGE, _NUDGE):
        rows = np.flatnonzero(stable)
        nudged = z[rows] * np.r_[np.full(z.shape[1] - 1, 1 + nudge), 1]
        nearby = system.spectrum(set_index[rows], nudged, system.linearise(set_index[rows], nudged))
        stable[rows] = signs(nearby, system.is_map)[:, 0] <= 0
    return stable

"""A search for all the non-negative roots of F(y) = 0, by Newton's method from many starts.

The starts come from the caller's hints, from random mixtures of the known roots, and from bisection between them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spread._numerics.continuation.newton import System, newton, relative_residuals, units_of
from spread._numerics.continuation.spectra import signs

_ITERATIONS, _BISECTIONS = 60, 45
_MOST_LINES, _FAR = 16, 1e6
_SAME = 1e-6  # roots that agree to this in every unknown are one
_PERTURBATION = 1e-7  # about the relative accuracy of a double root
_NEARLY_A_ROOT = 1e-3  # a relative residual that an approximate system's own error could leave


class Found(NamedTuple):
    roots: np.ndarray  # (roots, n), sorted by their sum
    is_complete: bool  # the last round found nothing new, no limit was exceeded, and every root is isolated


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
    """The hints, zero, and states that are uniform within each group, from far below the hints to far above."""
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


def _approximate_roots(
    rough: System, set_index: np.ndarray, z: np.ndarray, per_capita: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each start leads in an approximate system, and whether that is a root which no earlier start reached."""
    z, converged, linear = newton(rough, set_index, z, _ITERATIONS, per_capita=per_capita)
    rows = np.flatnonzero(converged | (relative_residuals(rough, z, linear) < _NEARLY_A_ROOT))
    mantissas, exponents = np.frexp(z[rows])
    rounded = np.column_stack([set_index[rows], np.round(mantissas / _PERTURBATION), exponents])
    return z, np.isin(np.arange(len(z)), rows[np.unique(rounded, axis=0, return_index=True)[1]])


def _roots_from(
    system: System, set_index: np.ndarray, values: np.ndarray, searches: list["_Search"]
) -> list[np.ndarray]:
    """The roots that each search's starts lead to. Random starts make most of their way in any approximate system."""
    counts = [len(one.starts) for one in searches]
    z = np.column_stack([np.concatenate([one.starts for one in searches]), np.repeat(values, counts)])
    per_capita, set_index = np.concatenate([np.arange(count) % 2 for count in counts]), np.repeat(set_index, counts)
    is_kept = np.ones(len(z), bool)
    if rough := system.approximation():
        rows = np.concatenate([one.is_random for one in searches])
        z[rows], is_kept[rows] = _approximate_roots(rough, set_index[rows], z[rows], per_capita[rows])
    rows = np.flatnonzero(is_kept)
    z[rows], is_kept[rows], _ = newton(system, set_index[rows], z[rows], _ITERATIONS, per_capita=per_capita[rows])
    cuts = np.cumsum(counts)[:-1]
    return [y[good] for y, good in zip(np.split(z[:, :-1], cuts), np.split(is_kept, cuts), strict=True)]


def _are_isolated(system: System, set_index: np.ndarray, z: np.ndarray) -> np.ndarray:
    """False for a root with another beside it in the direction in which its Jacobian is singular."""
    is_isolated, units = np.ones(len(z), bool), units_of(z[:, :-1], system.groups)
    matrices = np.nan_to_num(system.linearise(set_index, z).jacobian[..., :-1] * units[:, None] / units[..., None])
    _, singular, directions = np.linalg.svd(matrices)
    rows = np.flatnonzero(singular[:, -1] <= 1e-9 * np.maximum(singular[:, 0], system.is_map))
    for side in (0.01, -0.01):
        beside = z[rows]
        beside[:, :-1] = np.maximum(beside[:, :-1] + side * units[rows] * directions[rows, -1], 0)
        other = newton(system, set_index[rows], beside, 4)
        distance = (np.abs(other.z - z[rows])[:, :-1] / units[rows]).max(axis=1)
        is_isolated[rows] &= ~(other.converged & (distance > 1e-3) & (distance < 0.03))
    return is_isolated


def _sign_changes_between_roots(
    system: System, set_index: np.ndarray, values: np.ndarray, known: list[np.ndarray]
) -> list[np.ndarray]:
    """Starts where the residual along a line changes sign: between neighbouring roots, and beyond the largest.

    Newton's method converges to a strongly repelling root only from very near it, and bisection gets that near.
    """
    corners = [
        _by_sum(np.vstack([np.zeros(roots.shape[1]), roots[roots.any(axis=1)][:_MOST_LINES]])) for roots in known
    ]
    counts, origins = list(map(len, corners)), np.vstack(corners)
    lines = np.vstack([np.vstack([np.diff(c, axis=0), _FAR * units_of(c[-1], system.groups)]) for c in corners])
    owner, units = np.repeat(np.arange(len(known)), counts), units_of(np.abs(lines), system.groups)

    def state(rows: np.ndarray, logit: np.ndarray) -> np.ndarray:
        return origins[rows] + expit(logit)[:, None] * lines[rows]

    def points_forward(rows: np.ndarray, logit: np.ndarray) -> np.ndarray:
        change = system.linearise(set_index[owner[rows]], np.c_[state(rows, logit), values[owner[rows]]]).residual
        return ~((change * lines[rows] / units[rows] ** 2).sum(axis=1) < 0)  # NaN is a blow-up

    rows, low, high = np.arange(len(lines)), np.full(len(lines), -12.0), np.full(len(lines), 12.0)
    low[np.cumsum(counts) - 1] -= np.log(_FAR)
    at_low = points_forward(rows, low)
    rows = rows[at_low != points_forward(rows, high)]
    for _ in range(_BISECTIONS * bool(rows.size)):
        middle = (low[rows] + high[rows]) / 2
        is_low = points_forward(rows, middle) == at_low[rows]
        low[rows[is_low]], high[rows[~is_low]] = middle[is_low], middle[~is_low]
    return [state(rows, low[rows])[owner[rows] == k] for k in range(len(known))]


class _Search:
    """The progress of the search in one parameter set."""

    def __init__(self, hints: np.ndarray, groups: int, most: int) -> None:
        size = hints.shape[1]
        self.hints, self.groups, self.most, self.random = hints, groups, most, np.random.default_rng(0)
        self.starts_per_round = int(np.clip(min(64 * size, 4e5 / size**2), 16, 256))
        self.starts_left = int(np.clip(4e6 / size**2, 3 * self.starts_per_round, 40_000))
        self.known, self.fruitless_rounds, self.has_continuum = np.empty((0, size)), 0, False
        self.starts = _first_starts(hints, groups, self.starts_per_round, self.random)
        self.is_random = np.arange(len(self.starts)) > len(hints)

    def add_starts(self, starts: np.ndarray) -> None:
        """Starts that were placed near a root, which an approximate system might lose."""
        self.starts = np.vstack([self.starts, starts])
        self.is_random = np.r_[self.is_random, np.zeros(len(starts), bool)]

    def add(self, new: np.ndarray, is_isolated: np.ndarray) -> bool:
        """Record a round's new roots, keeping only one that is not isolated. Returns whether to go on."""
        self.known = np.vstack([self.known, new[is_isolated], new[~is_isolated][:1]])
        self.has_continuum |= not is_isolated.all()
        self.fruitless_rounds = 0 if len(new) else self.fruitless_rounds + 1
        self.starts_left -= len(self.starts)
        count = max(self.starts_per_round, min(2 * self.known.size, self.starts_left))
        self.starts = _further_starts(self.known if self.known.any() else self.hints, self.groups, count, self.random)
        self.is_random = np.ones(count, bool)
        return (
            self.fruitless_rounds < 2
            and self.starts_left > 0
            and len(self.known) <= self.most
            and not self.has_continuum
        )

    def found(self) -> Found:
        is_complete = self.fruitless_rounds > 0 and len(self.known) <= self.most and not self.has_continuum
        return Found(_by_sum(self.known[: self.most]), is_complete)


def search(system: System, set_index: np.ndarray, values: np.ndarray, hints: np.ndarray, most: int) -> list[Found]:
    """Up to `most` roots per parameter set, with the parameter at its entry of `values`. `hints` is (sets, guesses, n).

    Rounds of starts made from the known roots go on until two in a row find nothing new.
    """
    searches, rows = [_Search(one, system.groups, most) for one in hints], np.arange(len(set_index))
    while rows.size:
        roots = _roots_from(system, set_index[rows], values[rows], [searches[row] for row in rows])
        new = [_new_among(found, searches[row].known) for row, found in zip(rows, roots, strict=True)]
        counts = list(map(len, new))
        z = np.column_stack([np.vstack(new), np.repeat(values[rows], counts)])
        is_isolated = np.split(_are_isolated(system, np.repeat(set_index[rows], counts), z), np.cumsum(counts)[:-1])
        rows = rows[[searches[row].add(*news) for row, *news in zip(rows, new, is_isolated, strict=True)]]
        # Bisection is tried after a round in which the random starts found nothing new.
        if (fruitless := rows[np.array([searches[row].fruitless_rounds == 1 for row in rows], bool)]).size:
            lines = _sign_changes_between_roots(
                system, set_index[fruitless], values[fruitless], [searches[row].known for row in fruitless]
            )
            for row, starts in zip(fruitless, lines, strict=True):
                searches[row].add_starts(starts)
    return [one.found() for one in searches]


def _by_sum(roots: np.ndarray) -> np.ndarray:
    """Sort roots by their sum, rounded so that round-off cannot reorder mirror images."""
    return roots[np.lexsort((*roots.T[::-1].astype(np.float32), roots.sum(axis=1).astype(np.float32)))]


def surely_stable(system: System, set_index: np.ndarray, z: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Whether each root is stable, also when perturbed: at a double root the eigenvalue's sign is only round-off."""
    stable = signs(spectrum, system.is_map)[:, 0] < 0
    for perturbation in (-_PERTURBATION, _PERTURBATION):
        rows = np.flatnonzero(stable)
        perturbed = z[rows] * np.r_[np.full(z.shape[1] - 1, 1 + perturbation), 1]
        nearby = system.spectrum(set_index[rows], perturbed, system.linearise(set_index[rows], perturbed))
        stable[rows] = signs(nearby, system.is_map)[:, 0] <= 0
    return stable

"""A bifurcation diagram: the curves F(y, p) = 0 through the roots at a few values of p (slices), each followed once."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spread._numerics.continuation.arclength import Curves, End, follow
from spread._numerics.continuation.bifurcations import BifurcationKind, bifurcations_on
from spread._numerics.continuation.curves import Limits, Points, first_points, length, parameter_unit, weights_at
from spread._numerics.continuation.newton import System, newton, units_of
from spread._numerics.continuation.root_search import Found, are_same

# Fractions of the range. They are not round, since a round value is often exactly a bifurcation.
_SLICES = (0.4817, 0.2309, 0.7561, 0.0713, 0.9283, 0.0, 1.0)
_MOST_FURTHER_SLICES = 12


class Branch(NamedTuple):
    points: Points  # from one end to the other, with the bifurcations among them
    kinds: np.ndarray  # (points,)
    is_complete: bool  # both ends were reached, and every bifurcation was located


def _with_bifurcations(system: System, curves: Curves, limits: Limits) -> list[Branch]:
    found = bifurcations_on(system, curves, limits)
    order = np.argsort(np.r_[np.arange(len(curves.curve)), found.after], kind="stable")
    points = Points.joined([curves.points, found.points])[order]
    curve = np.r_[curves.curve, curves.curve[found.after]][order]
    kinds = np.r_[np.zeros(len(curves.curve), int), found.kinds][order]
    # Modes that symmetry makes equal change together, which is one bifurcation.
    events = np.flatnonzero(kinds)
    gaps = length(np.diff(points.z[events], axis=0), weights_at(system, points[events[1:]], limits))
    repeats = (gaps < 1e-6) & (np.diff(curve[events]) == 0)
    kinds[events[1:][repeats]] = BifurcationKind.NONE
    is_complete = curves.ends != End.STALLED
    is_complete[curves.curve[found.after[found.kinds == BifurcationKind.NONE]]] = False
    return [Branch(points[curve == k], kinds[curve == k], bool(whole)) for k, whole in enumerate(is_complete)]


def _branches_through(system: System, set_index: int, seeds: np.ndarray, limits: Limits) -> list[Branch]:
    count = len(seeds)
    starts = first_points(
        system, np.full(2 * count, set_index), np.vstack([seeds, seeds]), np.repeat([-1, 1], count), limits
    )
    curves = follow(system, starts, limits)
    halves, branches = _with_bifurcations(system, curves, limits), []
    for back, on, end in zip(halves[:count], halves[count:], curves.ends[count:], strict=True):
        if end == End.LOOP:
            branches.append(on)
        else:
            points = Points.joined([back.points[:0:-1], on.points])
            branches.append(Branch(points, np.r_[back.kinds[:0:-1], on.kinds], back.is_complete and on.is_complete))
    return branches


def _crossings(
    system: System, set_index: int, branches: list[Branch], value: float, limits: Limits
) -> list[np.ndarray]:
    """For each branch, its states at one value of the parameter."""
    guesses = []
    for branch in branches:
        z = branch.points.z
        beyond = z[:, -1] - value
        rows = np.flatnonzero(beyond[:-1] * beyond[1:] < 0)
        between = z[rows] + (beyond[rows] / (beyond[rows] - beyond[rows + 1]))[:, None] * (z[rows + 1] - z[rows])
        guesses.append(np.vstack([between, z[np.abs(beyond) <= 2e-8 * parameter_unit(z[:, -1], limits)]]))
    z = np.vstack(guesses)
    z[:, -1] = value
    roots = newton(system, np.full(len(z), set_index), z, 60)
    states = np.where(roots.converged[:, None], roots.z, z)[:, :-1]
    return np.split(states, np.cumsum(list(map(len, guesses)))[:-1])


def _is_among(system: System, state: np.ndarray, others: np.ndarray, is_at_limit: bool) -> bool:
    """Curves may meet at a limit, where their common root is only roughly known."""
    is_near = (np.abs(others - state) <= 1e-4 * units_of(state, system.groups)).all(axis=1) & is_at_limit
    return bool((are_same(state, others) | is_near).any())


def _further_slices(branches: list[Branch], limits: Limits, done: list[float]) -> list[float]:
    """A branch that runs between two branch points may miss every slice, so look between them too."""
    marks = np.unique(
        np.concatenate([limits, *(b.points.parameter[b.kinds == BifurcationKind.BRANCH_POINT] for b in branches)])
    )
    gaps = [(low, high) for low, high in pairwise(marks) if not any(low < v < high for v in done)]
    wide = [(high - low, low) for low, high in gaps if high - low > 1e-5 * parameter_unit(low, limits)]
    return [low + _SLICES[0] * width for width, low in sorted(wide, reverse=True)[:_MOST_FURTHER_SLICES]]


def diagram(
    system: System, set_index: int, limits: Limits, roots_at: Callable[[float], Found], most_points: int
) -> tuple[list[Branch], bool]:
    """The branches, and whether nothing is known to be missing. `roots_at` searches at a value of the parameter."""
    branches: list[Branch] = []
    is_complete, values = True, [(1 - fraction) * limits[0] + fraction * limits[1] for fraction in _SLICES]
    if limits[0] * limits[1] > 0 and (decades := np.log10(limits[1] / limits[0])) ** 2 > 4:
        values = [*np.geomspace(*limits, int(min(abs(decades), 8)) + 3)[1:-1] * 1.0137, *values]
    for is_first_pass in (True, False):
        for value in values:
            found, is_at_limit = roots_at(value), value in limits
            is_complete &= found.is_complete or is_at_limit
            known = np.vstack(_crossings(system, set_index, branches, value, limits)) if branches else found.roots[:0]
            seeds = [root for root in found.roots if not _is_among(system, root, known, is_at_limit)]
            if not seeds or (is_at_limit and not found.is_complete):
                continue
            new = _branches_through(system, set_index, np.column_stack([seeds, np.full(len(seeds), value)]), limits)
            for seed, branch, states in zip(seeds, new, _crossings(system, set_index, new, value, limits), strict=True):
                is_point = np.ptp(branch.points.parameter) <= 1e-7 * parameter_unit(np.array(value), limits)
                if _is_among(system, seed, known, is_at_limit) or (is_at_limit and is_point):
                    continue
                if (most_points := most_points - len(branch.points)) < 0:
                    return branches, False
                branches.append(branch)
                known = np.vstack([known, states])
        values = _further_slices(branches, limits, values) if is_first_pass else []
    return branches, is_complete and all(branch.is_complete for branch in branches)

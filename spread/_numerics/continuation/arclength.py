"""Pseudo-arclength continuation of many curves F(z) = 0 at once, each with its own step h.

From a point z with unit tangent t, the predictor is z + h·t. The corrector solves F(z') = 0 with t·(z' − z) = h.

A step is accepted only if it stays near its prediction and turns little. An obstacle (zero density, a corner, a jump)
is therefore approached by ever shorter steps, and the curve ends there to about eleven digits.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from spread._numerics.continuation.curves import (
    Limits,
    Points,
    along_parameter,
    corrected,
    length,
    tangent_at,
    unit_tangent,
    weights_at,
)
from spread._numerics.continuation.newton import ZERO_BELOW, System, term_sizes
from spread._numerics.continuation.spectra import margins, signs

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.01, 0.04, 1e-11
_STEP_OVER_BIFURCATION = 2e-4  # short enough that a step holds only one change of stability
STEP_OVER_CORNER = 1e-9
_MOST_ANGLE = _MOST_DRIFT = 0.2
_MOST_ATTEMPTS = 4000


class End(IntEnum):
    RUNNING = 0
    LIMIT = auto()  # of the parameter's range
    LOOP = auto()
    CHANGE = auto()  # the last step passed a bifurcation
    EXTINCTION = auto()  # it met a branch on which some unknown stays zero
    EDGE = auto()  # an unknown would go on below zero, or the equations jump
    ESCAPE = auto()  # to infinity
    UNDEFINED = auto()
    STALLED = auto()


class Curves(NamedTuple):
    points: Points  # curve after curve
    curve: np.ndarray  # (points,): the index of the start that each came from
    ends: np.ndarray  # (starts,)

    @property
    def last_rows(self) -> np.ndarray:
        return np.searchsorted(self.curve, np.arange(len(self.ends)), side="right") - 1


def unstable_count(system: System, points: Points) -> np.ndarray:
    return (signs(points.spectrum, system.is_map) > 0).sum(axis=1)


def turns_back(a: Points, b: Points, weights: np.ndarray) -> np.ndarray:
    before, after = (unit_tangent(points, weights)[:, -1] * weights[:, -1] for points in (a, b))
    return (before * after < 0) & (np.abs(before - after) > 1e-6)


def _attempt(system: System, here: Points, steps: np.ndarray, limits: Limits) -> tuple[Points, np.ndarray, np.ndarray]:
    """The next points, the steps as cut short by the limits and by zero, and error ratios: over 1 means rejection."""
    weights = weights_at(system, here, limits)
    direction = unit_tangent(here, weights)
    steps = np.minimum(steps, 0.9 * distance_to_zero(here, direction, weights, least_slope=0.01).min(axis=1))
    limit = np.where(direction[:, -1] > 0, limits[1], limits[0])
    to_limit = np.abs((limit - here.parameter) / direction[:, -1])
    lands = to_limit <= 1.01 * steps
    steps = np.where(lands, to_limit, steps)

    guesses, normal = here.z + steps[:, None] * direction, direction * weights**2
    guesses[:, :-1] = np.maximum(guesses[:, :-1], here.z[:, :-1] / 100)
    guesses[lands, -1], normal[lands] = limit[lands], along_parameter(direction, np.sign(direction[:, -1]))[lands]
    there = corrected(system, here, guesses, normal, limits)

    drift = length(there.z - guesses, weights) / (_MOST_DRIFT * steps + _SHORTEST_STEP / 10)
    error_ratio = np.maximum(drift, length(unit_tangent(there, weights) - direction, weights) / _MOST_ANGLE)
    # Stability is exchanged where a population dies out, so a jump to the zero branch would not change the count.
    dies = ((here.z[:, :-1] > 1e20 * ZERO_BELOW) & (there.z[:, :-1] == 0)).any(axis=1)
    skips_bifurcation = (unstable_count(system, here) != unstable_count(system, there)) & (
        steps > 3 * _STEP_OVER_BIFURCATION
    )
    return (
        there,
        steps,
        np.where(there.is_root & ~dies & ~skips_bifurcation & ~np.isnan(error_ratio), error_ratio, np.inf),
    )


def distance_to_zero(
    points: Points, direction: np.ndarray, weights: np.ndarray, least_slope: float = 0.0
) -> np.ndarray:
    """(points, n): how far along the tangent each unknown reaches zero."""
    y, slope = points.z[:, :-1], direction[:, :-1]
    return np.where(slope * weights[:, :-1] < -least_slope, -y / slope, np.inf)


def _next_steps(system: System, here: Points, there: Points, steps: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """Steps shrink as an eigenvalue nears the stability boundary, so that no narrow unstable window is missed."""
    before, after = (margins(points.spectrum, system.is_map) for points in (here, there))
    to_neutral = steps[:, None] * after / (before - after)
    nearest = np.where((to_neutral > 0) & (signs(there.spectrum, system.is_map) != 0), to_neutral, np.inf).min(axis=1)
    return np.minimum(steps * growth, np.clip(0.9 * nearest, _STEP_OVER_BIFURCATION, _LONGEST_STEP))


def _closes_loop(start: Points, here: Points, there: Points, weights: np.ndarray) -> np.ndarray:
    """Whether a step passes through the start of its curve, in the direction in which that was left."""
    share = (start.parameter - here.parameter) / (there.parameter - here.parameter)
    miss = length(here.z + share[:, None] * (there.z - here.z) - start.z, weights)
    is_onward = (there.parameter - here.parameter) * start.tangent[:, -1] > 0
    return (share > 0) & (share <= 1) & is_onward & (miss < 0.1 * length(there.z - here.z, weights))


def _end_at_zero(system: System, points: Points, vanishing: np.ndarray) -> np.ndarray:
    without = np.column_stack([np.where(vanishing, 0, points.z[:, :-1]), points.parameter])
    goes_below = vanishing & (system.linearise(points.set_index, without).residual != 0)
    return np.where(goes_below.any(axis=1), End.EDGE, End.EXTINCTION)


def _round_corner(system: System, here: Points, limits: Limits) -> tuple[Points, np.ndarray]:
    """Try to pass a corner, where a min, max or ceiling takes over. Gives the points beyond, and each curve's `End`."""
    weights = weights_at(system, here, limits)
    direction = unit_tangent(here, weights)
    probe = here.z + STEP_OVER_CORNER * direction
    probe[:, :-1], probe[:, -1] = np.maximum(probe[:, :-1], 0), np.clip(probe[:, -1], *limits)
    near, beyond = system.linearise(here.set_index, here.z), system.linearise(here.set_index, probe)
    tangent = tangent_at(system, probe, beyond, direction * weights**2, 1 / weights[:, -1])

    terms = term_sizes(system, here.z, near) + np.abs(near.jacobian[..., -1]) / weights[:, -1:]
    ends = np.where((np.abs(beyond.residual) > 1e-4 * terms).any(axis=1), End.EDGE, End.STALLED)
    ends[~np.isfinite(beyond.residual).all(axis=1)] = End.UNDEFINED
    vanishing = (distance_to_zero(here, direction, weights) < 1e-6) & (here.z[:, :-1] < 1e-6 * here.sizes)
    ends = np.where(vanishing.any(axis=1), _end_at_zero(system, here, vanishing), ends)
    ends[np.abs(here.parameter[:, None] - limits).min(axis=1) * weights[:, -1] < 1e-8] = End.LIMIT

    found = here[np.arange(len(here))]
    for side in (1, -1):
        turned = Points(here.set_index, here.z, side * tangent, here.spectrum, here.sizes)
        there, _, error_ratio = _attempt(system, turned, np.full(len(here), STEP_OVER_CORNER), limits)
        is_corner = length(unit_tangent(turned, weights) + direction, weights) > _MOST_ANGLE / 2  # not the way it came
        passes = (ends == End.STALLED) & (error_ratio <= 1) & is_corner
        found[passes], ends[passes] = there[passes], End.RUNNING
    return found, ends


def _classify_ends(
    system: System, start: Points, here: Points, there: Points, limits: Limits, to_change: bool
) -> np.ndarray:
    weights = weights_at(system, here, limits)
    direction, ends = unit_tangent(there, weights), np.full(len(here), End.RUNNING)
    is_vertical = np.abs(direction[:, -1]) * weights[:, -1] < 1e-9
    is_huge = ((there.z[:, :-1] > 1e6 * start.sizes) & (there.sizes > here.sizes)).any(axis=1)
    ends[is_vertical & is_huge & (direction[:, -1] * here.tangent[:, -1] > 0)] = End.ESCAPE
    ends[there.z[:, :-1].max(axis=1) > 1e60] = End.ESCAPE
    # A population that falls steeply at a constant parameter is dying out. Stop before round-off dominates.
    plunges = (there.z[:, :-1] < np.minimum(here.z[:, :-1] / 2, 1e-2 * there.sizes)) & (direction * weights < -0.01)[
        :, :-1
    ]
    is_still = np.abs(there.parameter - here.parameter) < 3e-9 * np.minimum(
        1 / weights[:, -1], 8 * np.abs(here.parameter)
    )
    if (rows := np.flatnonzero(is_still & plunges.any(axis=1))).size:
        falling = plunges | (there.z[:, :-1] < here.z[:, :-1] / 2)
        ends[rows] = _end_at_zero(system, there[rows], falling[rows])
    to_limit = np.where(direction[:, -1] > 0, limits[1] - there.parameter, there.parameter - limits[0])
    ends[to_limit * weights[:, -1] <= np.where(ends == End.RUNNING, 0, 1e-8)] = End.LIMIT
    ends[_closes_loop(start, here, there, weights)] = End.LOOP
    if to_change:
        ends[(unstable_count(system, there) > 0) | turns_back(here, there, weights)] = End.CHANGE
    return ends


def _moved_to_limit(system: System, last: Points, limits: Limits) -> tuple[Points, np.ndarray]:
    """Move curves that reach zero density exactly at a limit, and so stop just short, onto it. Also gives success."""
    guesses, weights = last.z.copy(), weights_at(system, last, limits)
    guesses[:, -1] = np.where(last.tangent[:, -1] > 0, limits[1], limits[0])
    there = corrected(system, last, guesses, along_parameter(guesses, np.sign(last.tangent[:, -1])), limits)
    is_alike = unstable_count(system, there) == unstable_count(system, last)
    return there, there.is_root & is_alike & (length(there.z - last.z, weights) < 1e-6)


def follow(system: System, starts: Points, limits: Limits, to_change: bool = False) -> Curves:
    """The curve from each start along its tangent: to its end, or with `to_change` to its first bifurcation."""
    count = len(starts)
    current, numbers = starts[np.arange(count)], np.arange(count)
    steps, may_grow = np.full(count, _FIRST_STEP), np.ones(count, bool)
    ends = np.where(starts.is_root & np.isfinite(starts.tangent).all(axis=1), End.RUNNING, End.STALLED)
    ends[starts.parameter == np.where(starts.tangent[:, -1] > 0, limits[1], limits[0])] = End.LIMIT
    kept, curve = [starts], [numbers]

    def keep(rows: np.ndarray, there: Points) -> None:
        ends[rows] = _classify_ends(system, starts[rows], current[rows], there, limits, to_change)
        closed = ends[rows] == End.LOOP
        there[closed] = starts[rows[closed]]
        current[rows] = there
        kept.append(there)
        curve.append(rows)

    for _ in range(_MOST_ATTEMPTS):
        if not (rows := numbers[ends == End.RUNNING]).size:
            break
        here = current[rows]
        there, tried, error_ratio = _attempt(system, here, steps[rows], limits)
        is_accepted = error_ratio <= 1
        growth = np.clip(0.5 / error_ratio, 0.5, np.where(may_grow[rows], 2, 0.5))
        steps[rows] = np.where(is_accepted, _next_steps(system, here, there, tried, growth), tried / 2)
        may_grow[rows] = is_accepted
        keep(rows[is_accepted], there[is_accepted])
        if (stuck := rows[(steps[rows] < _SHORTEST_STEP) & (ends[rows] == End.RUNNING)]).size:
            beyond, ends[stuck] = _round_corner(system, current[stuck], limits)
            passed = ends[stuck] == End.RUNNING
            keep(stuck[passed], beyond[passed])
            steps[stuck] = _STEP_OVER_BIFURCATION
    ends[ends == End.RUNNING] = End.STALLED
    short = numbers[(ends == End.LIMIT) & ~np.isin(current.parameter, limits)]
    landed, is_near = _moved_to_limit(system, current[short], limits)
    kept.append(landed[is_near])
    curve.append(short[is_near])
    order = np.argsort(np.concatenate(curve), kind="stable")
    return Curves(Points.joined(kept)[order], np.concatenate(curve)[order], ends)

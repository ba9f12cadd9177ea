"""Locating and classifying the bifurcations between neighbouring points of curves.

Each is a zero of a test function: Re λ for a flow, |λ| − 1 for a map, or the parameter's component of the tangent.
The critical eigenvalue λ gives the kind. It is complex at an oscillation (Hopf or Neimark-Sacker), and −1 at a flip.
Otherwise the point is a fold if the curve turns back there, and a branch point if not.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from spread._numerics.continuation.arclength import (
    STEP_OVER_CORNER,
    Curves,
    End,
    distance_to_zero,
    turns_back,
    unstable_count,
)
from spread._numerics.continuation.curves import Limits, Points, corrected, length, unit_tangent, weights_at
from spread._numerics.continuation.newton import System
from spread._numerics.continuation.spectra import margins

_TURN = -1  # in place of an eigenvalue's index: the test function is the parameter's direction
_BRACKET_TOLERANCE = 1e-5  # linear interpolation across a bracket errs by the square of its width
_MOST_ROUNDS = 70


class BifurcationKind(IntEnum):
    """The numbers are kept in checkpoints."""

    NONE = 0
    FOLD = 1
    BRANCH_POINT = 2
    FLIP = 3
    OSCILLATION = 4
    BOUNDARY = 5


class Bifurcations(NamedTuple):
    points: Points
    after: np.ndarray  # for each, the index of the point on the curves that precedes it
    kinds: np.ndarray  # NONE for one that could not be located
    critical: np.ndarray  # the eigenvalue on the stability boundary


def _test_function(system: System, points: Points, modes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What passes through zero at the bifurcation."""
    margin = margins(points.spectrum[np.arange(len(points)), modes], system.is_map)
    return np.where(modes == _TURN, unit_tangent(points, weights)[:, -1] * weights[:, -1], margin)


def _secant_fraction(at_a: np.ndarray, at_b: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num(at_a / (at_a - at_b), nan=0.5), 0, 1)


def _narrow_brackets(
    system: System, a: Points, b: Points, modes: np.ndarray, weights: np.ndarray, limits: Limits
) -> None:
    """Move the ends of each bracket towards its bifurcation, by false position.

    Trials are kept a little off the estimate, since at a branch point itself Newton's method is singular.
    """
    at_a, at_b = _test_function(system, a, modes, weights), _test_function(system, b, modes, weights)
    first_gap, rows = np.abs(at_a - at_b), np.arange(len(a))
    for iteration in range(_MOST_ROUNDS):
        width = length(b.z[rows] - a.z[rows], weights[rows])
        is_smooth = np.abs(at_a - at_b)[rows] < 0.03 * first_gap[rows]
        rows = rows[width > np.where(is_smooth, _BRACKET_TOLERANCE / 10, 2 * STEP_OVER_CORNER)]
        if not rows.size:
            break
        fraction = _secant_fraction(at_a[rows], at_b[rows])
        fraction = fraction + np.where(fraction < 0.5, 0.03, -0.03) if iteration < 6 else np.full(len(rows), 0.5)
        chord = b.z[rows] - a.z[rows]
        trial = corrected(system, a[rows], a.z[rows] + fraction[:, None] * chord, chord * weights[rows] ** 2, limits)
        is_good = trial.is_root & (length(trial.z - a.z[rows], weights[rows]) < length(chord, weights[rows]))
        rows, trial = rows[is_good], trial[is_good]
        value = _test_function(system, trial, modes[rows], weights[rows])
        is_past = (value > 0) == (at_b[rows] > at_a[rows])
        for end, at_end, moves in ((b, at_b, is_past), (a, at_a, ~is_past)):
            end[rows[moves]], at_end[rows[moves]] = trial[moves], value[moves]


def _locate_and_classify(
    system: System, a: Points, b: Points, modes: np.ndarray, limits: Limits
) -> tuple[Points, np.ndarray, np.ndarray]:
    weights = weights_at(system, a, limits)
    turns = np.full(len(a), _TURN)
    has_turned = a.tangent[:, -1] * b.tangent[:, -1] <= 0
    # A step may end so near a fold that its mode counts as neutral, and not yet as changed.
    growing_before, growing_after = ((margins(end.spectrum, system.is_map) > 0).sum(axis=1) for end in (a, b))
    is_turn_alone = (modes == _TURN) & (growing_before == growing_after)
    swing = np.abs(_test_function(system, a, turns, weights) - _test_function(system, b, turns, weights))
    _narrow_brackets(system, a, b, modes, weights, limits)

    at_a = _test_function(system, a, modes, weights)
    at_b = _test_function(system, b, modes, weights)
    rows = np.arange(len(a))
    fraction = _secant_fraction(at_a, at_b)[:, None]
    spectrum = np.where(
        np.isfinite(a.spectrum + b.spectrum), a.spectrum + fraction * (b.spectrum - a.spectrum), a.spectrum
    )
    points = Points(a.set_index, a.z + fraction * (b.z - a.z), a.tangent, spectrum, b.sizes)

    growing = np.where(at_a > at_b, a.spectrum[rows, modes], b.spectrum[rows, modes])
    fastest = np.where(np.isfinite(a.spectrum), np.abs(a.spectrum), 0).max(axis=1)
    slopes = _test_function(system, a, turns, weights), _test_function(system, b, turns, weights)
    is_fold = has_turned & ((slopes[0] * slopes[1] <= 0) | (np.minimum(*np.abs(slopes)) < 1e-3 * swing))
    # Rounding splits a repeated real eigenvalue into a pair with small imaginary parts.
    is_complex = np.abs(growing.imag) > np.maximum(1e-7 * fastest, 0.01 * np.abs(margins(growing, system.is_map)))
    width = length(b.z - a.z, weights)
    is_unlocated = (width > _BRACKET_TOLERANCE) & (width * np.maximum(*np.abs(slopes)) > 1e-7)
    kinds = np.select(
        [
            is_unlocated,
            is_turn_alone,  # where the two arms of a pitchfork join
            modes == _TURN,
            is_complex,
            system.is_map & (growing.real < 0),
            is_fold,
        ],
        [
            BifurcationKind.NONE,
            BifurcationKind.BRANCH_POINT,
            BifurcationKind.FOLD,
            BifurcationKind.OSCILLATION,
            BifurcationKind.FLIP,
            BifurcationKind.FOLD,
        ],
        BifurcationKind.BRANCH_POINT,
    )
    real = np.where(system.is_map, np.sign(growing.real), 0)
    pair = np.where(
        system.is_map, spectrum[rows, modes] / np.abs(spectrum[rows, modes]), 1j * spectrum[rows, modes].imag
    )
    critical = np.where(
        kinds == BifurcationKind.OSCILLATION, pair, np.where(modes == _TURN, float(system.is_map), real)
    )
    return points, kinds, critical


def _carried_to_zero(system: System, last: Points, limits: Limits) -> Points:
    """The ends of curves that stopped just short of zero density, moved the rest of the way."""
    weights, y = weights_at(system, last, limits), last.z[:, :-1].copy()
    direction = unit_tangent(last, weights)
    room = np.where(y < 1e-2 * last.sizes, distance_to_zero(last, direction, weights, least_slope=0.01), np.inf).min(
        axis=1
    )
    last.z += np.where(room * np.abs(direction[:, -1]) * weights[:, -1] < 1e-8, room, 0)[:, None] * direction
    last.z[:, :-1][last.z[:, :-1] < 1e-2 * y] = 0
    return last


def bifurcations_on(system: System, curves: Curves, limits: Limits, first_only: bool = False) -> Bifurcations:
    """The bifurcations, in the order of the curves' points. With `first_only`, at most one per step."""
    points, counts = curves.points, unstable_count(system, curves.points)
    steps = np.flatnonzero(np.diff(curves.curve) == 0)
    changes = np.abs(counts[steps + 1] - counts[steps])
    turns = turns_back(points[steps], points[steps + 1], weights_at(system, points[steps], limits))
    found = np.maximum(np.minimum(changes, 1) if first_only else changes, turns)
    after = np.repeat(steps, found)
    modes = np.minimum(counts[after], counts[after + 1]) + np.arange(len(after)) - np.searchsorted(after, after)
    modes[np.repeat(changes == 0, found)] = _TURN
    at, kinds, critical = _locate_and_classify(system, points[after], points[after + 1], modes, limits)

    ending = np.isin(curves.ends, (End.EXTINCTION, End.EDGE))
    last, dies_out = curves.last_rows[ending], curves.ends[ending] == End.EXTINCTION
    at, after = Points.joined([at, _carried_to_zero(system, points[last], limits)]), np.r_[after, last]
    kinds = np.r_[kinds, np.where(dies_out, BifurcationKind.BRANCH_POINT, BifurcationKind.BOUNDARY)]
    critical = np.r_[critical, np.where(dies_out, float(system.is_map), np.nan)]

    onward = length(at.z - points.z[after], weights_at(system, points[after], limits))
    order = np.lexsort((onward, after))
    return Bifurcations(at[order], after[order], kinds[order], critical[order])

"""The attractor of the initial state: run the model until it is near one, and refine that by Newton's method."""

import numpy as np

from spread._numerics.continuation.newton import group_sizes, newton
from spread._numerics.continuation.root_search import are_same, surely_stable
from spread._status import Status
from spread._steady.system import ModelSystem

LONGEST_CYCLE = 16
_MOST_RUNS = 24
_LENGTHENING = 3  # each run is at least this many times as long as the one before
_MOST_ITERATIONS = 300_000  # of a map, in one run


def run_lengths(system: ModelSystem, set_index: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The length of a run from each of `states`, (sets, n): 16 time constants of the Jacobian's fastest mode."""
    z = np.column_stack([states, np.full(len(set_index), system.setup.interval[0])])
    linear = system.linearise(set_index, z)
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(linear.jacobian[..., :-1], posinf=0, neginf=0))).max(axis=1)
    lengths = 16 / np.where(rates > 0, rates, 1)
    return np.ceil(np.clip(lengths, 16, 1000)) if system.is_map else np.maximum(lengths, 4 * linear.delays.sum(axis=1))


def _stable_root_near(system: ModelSystem, set_index: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The stable equilibrium near each point of `z`, or NaN.

    It must be so near that one Newton step almost reaches it. The equations are then nearly linear on the way, so
    the point is in its basin of attraction.
    """
    root, converged, linear = newton(system, set_index, z, 12)
    y, gap = root[:, :-1], np.abs(root - z)[:, :-1]
    sizes = group_sizes(np.maximum(y, system.initial[set_index]), system.groups)
    sizes = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True)) + 1e-300
    one_step_error = np.abs(newton(system, set_index, z, 1).z - root)[:, :-1]
    distance = (gap / sizes).max(axis=1)
    rows = np.flatnonzero(
        converged & (distance < 0.02) & ((one_step_error / sizes).max(axis=1) <= 0.1 * distance + 1e-12)
    )
    spectrum = system.spectrum(set_index[rows], root[rows], linear.take(rows))
    rows = rows[surely_stable(system, set_index[rows], root[rows], spectrum)]
    found = np.full_like(y, np.nan)
    found[rows] = y[rows]
    return found


def _cycle_lengths(system: ModelSystem, set_index: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The fewest iterations in which a map returns to each point; 1 if it never leaves or never returns."""
    lengths, at, farthest = np.ones(len(z)), z.copy(), np.zeros(len(z))
    sizes = group_sizes(z[:, :-1], system.groups).max(axis=1)
    for turn in range(1, LONGEST_CYCLE + 1):
        at[:, :-1] += system.linearise(set_index, at).residual
        distance = np.abs(at - z).max(axis=1)
        farthest = np.maximum(farthest, distance)
        lengths[(lengths == 1) & (distance < 1e-6 * farthest) & (farthest > 1e-5 * sizes)] = turn
    return lengths


def attractors(system: ModelSystem, set_index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each set's attractor, (sets, n), and status. For a cycle of a map, `system.turns` is left at its length.

    Runs lengthen until two in a row end near the same stable equilibrium.
    """
    found = np.full((len(set_index), system.initial.shape[1]), np.nan)
    status, rows = np.full(len(set_index), Status.NOT_CONVERGED), np.arange(len(set_index))
    lengths = run_lengths(system, set_index, system.initial[set_index])
    longest = _MOST_ITERATIONS / max(1, found.shape[1] / 30)
    for _ in range(_MOST_RUNS):
        if not rows.size:
            break
        states, run_status = system.run(set_index[rows], lengths[rows])
        status[rows] = np.where(run_status == Status.OK, Status.NOT_CONVERGED, run_status)
        rows, states = rows[run_status == Status.OK], states[run_status == Status.OK]
        z = np.column_stack([states, np.full(len(rows), system.setup.interval[0])])
        system.turns[set_index[rows]] = 1
        roots = _stable_root_near(system, set_index[rows], z)
        is_settled = are_same(roots, found[rows])
        if system.is_map and (left := np.flatnonzero(np.isnan(roots[:, 0]))).size:
            system.turns[set_index[rows[left]]] = turns = _cycle_lengths(system, set_index[rows[left]], z[left])
            left = left[turns > 1]
            roots[left] = _stable_root_near(system, set_index[rows[left]], z[left])
            is_settled[left] = ~np.isnan(roots[left, 0])
        found[rows], status[rows[is_settled]] = roots, Status.OK
        # Rates far from equilibrium are fast, so the time scale of a flow is estimated again where the run ended.
        needed = 0 if system.is_map else np.minimum(run_lengths(system, set_index[rows], states), 1e3 * lengths[rows])
        lengths[rows] = np.maximum(_LENGTHENING * lengths[rows], needed)
        rows = rows[~is_settled & ~(system.is_map & (lengths[rows] > longest))]
    return found, status

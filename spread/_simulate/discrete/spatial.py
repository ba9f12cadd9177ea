"""The compiled run of a life cycle on a line or in the plane: an integrodifference equation.

    nᵢ(x, t + 1) = Σⱼ ∫ kᵢⱼ(x − y)·aᵢⱼ(n(y, t), y, t)·nⱼ(y, t) dy

aᵢⱼ is the rate from stage j to stage i, and kᵢⱼ its kernel (Neubert and Caswell 2000).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._dynamics.discrete import rates
from spread._dynamics.discrete.cell_rates import CellRates
from spread._dynamics.discrete.environment import EnvironmentDraws, values_by_step
from spread._dynamics.discrete.reaction import State, with_constants
from spread._dynamics.discrete.step import (
    Dispersals,
    Schemes,
    advance,
    as_state,
    at_step,
    build_dispersals,
)
from spread._fronts.tracking import front_bracket, front_density, front_threshold, position_within
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.requirements import all_met
from spread._model.structure import Structure
from spread._numerics.kernels.families import FAMILIES
from spread._simulate.discrete.checks import kernels_vary, run_requirements
from spread._simulate.discrete.schedule import take_steps
from spread._space.grid import Grid
from spread._space.initial import initial_density, on_grid
from spread._space.window import Window
from spread._sweep.compiling import jit, jit_for_one_thread
from spread._sweep.job import Arrays, Chunk
from spread._sweep.reports import Report

_DECAY_RATE = "the front's decay rate"  # passed with a set's values, under a name that no parameter can have
_REPORTS = 50  # of progress, in one run


@dataclass(frozen=True)
class Program:
    """All that is compiled in."""

    structure: Structure
    schemes: Schemes
    steps: int
    in_turn: bool  # sets and replicates one after another, as suits a CPU's cache
    save_stride: int | None = None  # for a GPU: it divides the steps and every saved step


class Setting(NamedTuple):
    """What all sets share, and may change without compiling."""

    grid: Grid
    saved: Any
    draws: EnvironmentDraws | None
    window: Window | None = None  # by default, the whole grid is computed
    report: Report | None = None  # of progress, for a chunk of one set


class _Run(NamedTuple):
    state: State
    history: Array  # (steps + 1, readings): those of `front_bracket`, the total, and in the plane the area
    arrival: Array  # by cell: the step at which the threshold was first reached, or −1


def _grid_error(structure: Structure, scope: Scope, dispersals: Dispersals, s: Array) -> Array:
    """A bound on the change of speed that comes of putting the kernels on the grid."""
    errors = [jnp.zeros_like(s)]
    for part, (_, move) in enumerate(rates.parts_of(structure)):
        if part in dispersals:
            family, own = FAMILIES[move.family], [jnp.asarray(value, float) for value in move.parameters(scope)]
            error = jnp.abs(dispersals[part].log_mgf(s) - family.log_mgf(s, *own) - s * move.drift(scope)) / s
            errors.append(jnp.where(s < family.pole(*own), error, 0))
    return jax.lax.stop_gradient(jnp.stack(errors).max())


def _rare_log_growth(structure: Structure, scope: Scope, by_step: Any, steps: int) -> Array:
    """The logarithm of a rare population's growth at each step, in a uniform habitat."""

    def step(shares: Array, t: Array) -> tuple[Array, Array]:
        now = at_density(structure, at_step(scope, by_step, t))
        grown = rates.wave_matrix(structure, now).rates.sum(axis=0) @ shares
        return grown / grown.sum(), jnp.log(grown.sum())

    return jax.lax.stop_gradient(jax.lax.scan(step, jnp.ones(len(structure.stages)), jnp.arange(steps))[1])


def _one_run(program: Program, setting: Setting, values: Any, draws: EnvironmentDraws | None, number: Any) -> Arrays:
    structure, grid, window = program.structure, setting.grid, setting.window
    scope, decay_rate = structure.scope(values, jnp), values[_DECAY_RATE]
    by_step = values_by_step(structure, scope, draws) if draws and program.steps else {}
    initial = initial_density(structure, scope, grid)
    threshold = front_threshold(structure, scope, initial, grid)
    is_valid, whole_start = all_met(run_requirements(structure, scope, grid)), initial
    if window:
        scope = scope.where({name: window.cut(scope[name]) for name in structure.maps})
        grid, initial = window.of_grid(grid), window.cut(initial)
    habitat = CellRates(structure, scope, grid, initial.max())
    placed = on_grid(with_constants(structure, scope, by_step), grid).where(habitat.averaging())
    tilt = jnp.asarray(jnp.inf) if structure.traits.uses_place else decay_rate
    first = at_step(scope, by_step, jnp.array(0))
    constant = build_dispersals(structure, program.schemes, first, grid, tilt)

    def recorded(run: _Run, t: Any) -> _Run:
        level = front_density(structure, run.state)
        readings = [*front_bracket(level, threshold), window.total(level) if window else level.sum()]
        if level.ndim == 2:
            readings.append(jnp.sum(level >= threshold, dtype=jnp.int32) * grid.dx**2)
        arrival = jnp.where((run.arrival < 0) & (level >= threshold), jnp.asarray(t, jnp.int32), run.arrival)
        history = run.history.at[t].set(jnp.stack(readings), mode="promise_in_bounds", wrap_negative_indices=False)
        return _Run(run.state, history, arrival)

    def step(t: Array, run: _Run) -> _Run:
        now, state, dispersals = at_step(placed, by_step, t), run.state, constant
        if report := setting.report:
            share = (number + t / program.steps) / (structure.scenario.run.replicates or 1)
            jax.lax.cond(t % max(program.steps // _REPORTS, 1) == 0, lambda: report(share), lambda: None)
        if kernels_vary(structure):
            dispersals = build_dispersals(structure, program.schemes, now, grid, tilt)
            valid = all_met(rates.kernel_requirements(structure, now))
            state = jax.tree.map(lambda density: jnp.where(valid, density, jnp.nan), state)
        # Recording the state that came in, not the one going out, spares XLA from computing that twice.
        return recorded(run, t)._replace(state=advance(structure, now, state, dispersals))

    history = jnp.zeros((program.steps + 1, 3 + len(grid.shape)))
    start = _Run(as_state(initial), history, jnp.full(grid.shape, -1, jnp.int32))
    end, density = take_steps(
        step, start, program.steps, setting.saved, lambda run: jnp.asarray(run.state), program.save_stride
    )
    end = recorded(end, program.steps)
    linear, curved = position_within(end.history[:, :3].T, threshold, grid)
    times = slice(None) if setting.saved is None else setting.saved
    is_invaded = (end.arrival > 0).reshape(-1, grid.shape[-1]).any(axis=0)
    missed = jnp.sum(habitat.missed_detail(decay_rate) * is_invaded) / jnp.maximum(is_invaded.sum(), 1)
    arrays = {
        "final": jnp.asarray(end.state),
        "front": linear[times],
        "arrival_time": jnp.where(end.arrival >= 0, end.arrival.astype(float), jnp.nan),
        "history": jnp.stack([curved, end.history[:, 3]], axis=1),
        "front_threshold": threshold,
        "grid_error": _grid_error(structure, first, constant, decay_rate) + missed / decay_rate,
        "valid": is_valid,
    }
    if window:
        arrays["is_held"] = window.holds(whole_start, arrays["final"], threshold)
    if density is not None:
        arrays["density"] = density
    if structure.traits.is_random and not structure.traits.uses_place:
        arrays["rare_growth"] = _rare_log_growth(structure, scope, by_step, program.steps)
    return arrays | ({"area": end.history[times, 4]} if len(grid.shape) == 2 else {})


def _compute(program: Program, setting: Setting, chunk: Chunk) -> Arrays:
    def one_set(values: Any) -> Arrays:
        run, draws = partial(_one_run, program, setting, values), setting.draws
        if draws is None or program.structure.scenario.run.replicates is None:
            return run(jax.tree.map(lambda array: array[0], draws), 0)
        each = draws, jnp.arange(program.structure.scenario.run.replicates)
        return jax.lax.map(lambda one: run(*one), each) if program.in_turn else jax.vmap(run)(*each)

    if len(chunk.rows) == 1:
        return jax.tree.map(lambda array: array[None], one_set(chunk.shared)) | {"rows": chunk.rows}
    return chunk.each(one_set, in_turn=program.in_turn) | {"rows": chunk.rows}


# A map's loops are long enough to share among the cores.
_ON_A_LINE, _IN_THE_PLANE = jit_for_one_thread(0)(_compute), jit(0)(_compute)


def compute_invasions(program: Program, setting: Setting, decay_rates: np.ndarray, chunk: Chunk) -> Arrays:
    compute = _ON_A_LINE if len(setting.grid.shape) == 1 else _IN_THE_PLANE
    xp = np if isinstance(chunk.rows, np.ndarray) else jnp
    rows = xp.minimum(chunk.rows, len(decay_rates) - 1)
    swept = {**chunk.swept, _DECAY_RATE: xp.asarray(decay_rates, jnp.result_type(float))[rows]}
    if len(rows) == 1:  # one set takes the same program whichever parameters are swept
        return compute(program, setting, Chunk({**chunk.shared, **{k: v[0] for k, v in swept.items()}}, {}, rows))
    return compute(program, setting, Chunk(chunk.shared, swept, rows))


def compute_in_window(
    window: Window, schemes: Schemes, program: Program, setting: Setting, decay_rates: np.ndarray, chunk: Chunk
) -> Arrays:
    """`compute_invasions` on a window, with its own `schemes`; or on the whole grid, if that does not hold the run."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(chunk)):
        found = compute_invasions(
            replace(program, schemes=schemes), setting._replace(window=window), decay_rates, chunk
        )
        if np.all(found.pop("is_held")):
            outside = {"final": 0.0, "density": 0.0, "arrival_time": np.nan}
            by_place = outside.keys() & found.keys()
            return found | {k: window.embed(np.asarray(found[k]), setting.grid.shape, outside[k]) for k in by_place}
    return compute_invasions(program, setting, decay_rates, chunk)

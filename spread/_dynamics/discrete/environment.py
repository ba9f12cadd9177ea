"""The environmental state at each step: a cycle, independent draws, or a Markov chain.

    Pr(next state = i | state = j) = P[i, j]

Uniform random numbers are drawn once in NumPy. Each parameter set maps them to states with its own probabilities, so
all sets of a sweep share their random numbers. A state may last for several steps, which are called an episode.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._errors import ModelError
from spread._model.parameters import Scope
from spread._model.requirements import Requirement, not_negative
from spread._model.sections.environment import Environment
from spread._model.sections.lifecycle import STATE
from spread._model.structure import Structure

_SQUARINGS = 48  # a chain that has not mixed after 2**48 steps is reducible for any practical run


class EnvironmentDraws(NamedTuple):
    """The random numbers of a run. Every array is (replicates, steps), or (steps,) for one replicate."""

    step: Any
    uniform: Any  # selects the state; it has 24 bits, so that float32 holds it exactly
    draws: Mapping[str, Any]  # the values of each random parameter


def environment_of(structure: Structure) -> Environment:
    assert structure.scenario.environment is not None
    return structure.scenario.environment


def varied_names(structure: Structure) -> frozenset[str]:
    """The keys of `values_by_step`: the parameters that are set anew each step, and `STATE` if matrices are."""
    environment = structure.scenario.environment
    if environment is None:
        return frozenset()
    return environment.parameters | ({STATE} if any(environment.matrices) else set())


def episode_lengths(environment: Environment) -> np.ndarray:
    """(states,): the number of steps that each state lasts."""
    return np.broadcast_to(environment.lasts, len(environment.overrides))


def _episode_index(environment: Environment, step: Any, xp: Any) -> Any:
    """The index of the episode that each step belongs to."""
    ends = np.cumsum(episode_lengths(environment), dtype=np.int32)
    return step // ends[-1] * len(ends) + xp.searchsorted(ends, step % ends[-1], side="right").astype(np.int32)


def draw_environment(structure: Structure, steps: int, replicates: int) -> EnvironmentDraws:
    """The draws depend on `[run] seed` alone. More steps or replicates extend them and leave the earlier ones alone."""
    return _draw_at_steps(structure, np.arange(steps, dtype=np.int32), replicates)


def draw_by_episode(structure: Structure, episodes: int, replicates: int) -> EnvironmentDraws:
    """`draw_environment` at the first step of each episode only."""
    lengths = np.resize(episode_lengths(environment_of(structure)), episodes)
    if lengths.sum() >= 2**31:
        raise ModelError("environment: samples times lasts is too many steps to count; lower one of them")
    return _draw_at_steps(structure, (np.cumsum(lengths) - lengths).astype(np.int32), replicates)


def _draw_at_steps(structure: Structure, step: np.ndarray, replicates: int) -> EnvironmentDraws:
    environment = structure.scenario.environment
    episodes = step if environment is None else _episode_index(environment, step, np)

    def uniforms(stream: str, bits: int) -> np.ndarray:
        keys = ((replicate, zlib.crc32(stream.encode())) for replicate in range(replicates))
        seeds = (np.random.SeedSequence(structure.scenario.run.seed, spawn_key=key) for key in keys)
        # NumPy promises to keep a bit generator's raw stream, and makes no such promise for its distributions.
        raw = np.stack([np.random.PCG64(seed).random_raw(int(episodes.max(initial=0)) + 1) for seed in seeds])
        return (raw >> np.uint64(64 - bits)) * 0.5**bits

    draws = environment.draws if environment else {}
    return EnvironmentDraws(
        step=np.tile(step, (replicates, 1)),
        uniform=uniforms(STATE, 24)[:, episodes],
        draws={name: distribution.quantile(uniforms(name, 53))[:, episodes] for name, distribution in draws.items()},
    )


def transition_probabilities(environment: Environment, scope: Scope) -> Array:
    """The matrix P of transition probabilities between states, (to, from)."""
    count = len(environment.overrides)
    if environment.is_cycle:
        return jnp.roll(jnp.eye(count), 1, axis=0)
    if environment.is_markov:
        probabilities = jnp.array([[scope(entry) for entry in row] for row in environment.order], float)
    else:
        weights = [scope(entry) for entry in environment.weights] if environment.weights else [1.0] * count
        probabilities = jnp.tile(jnp.array(weights, float)[:, None], count)
    return probabilities / probabilities.sum(axis=0)


def limiting_distribution(probabilities: Array) -> Array:
    """The limiting distribution of the states, (state, first state)."""

    def square(_: Any, power: Array) -> Array:
        power = jnp.matmul(power, power, precision="highest")
        return power / power.sum(axis=0)

    return jax.lax.fori_loop(0, _SQUARINGS, square, (probabilities + jnp.eye(len(probabilities))) / 2)


def _sample_state(probabilities: Array, uniform: Array) -> Array:
    """The state that each uniform number selects, by inverting the cumulative distribution."""
    cumulative = jnp.cumsum(probabilities)
    return (uniform[..., None] >= cumulative[:-1] / cumulative[-1]).sum(axis=-1, dtype=jnp.int32)


def states_by_step(structure: Structure, scope: Scope, environment_draws: EnvironmentDraws) -> Array:
    """(steps,): the index of the state in one replicate. A Markov chain starts from its limiting distribution."""
    environment = environment_of(structure)
    if environment.is_cycle:
        return _episode_index(environment, jnp.asarray(environment_draws.step), jnp) % len(environment.overrides)
    probabilities, uniform = transition_probabilities(environment, scope), jnp.asarray(environment_draws.uniform)
    if not environment.is_markov:
        return _sample_state(probabilities[:, 0], uniform)
    # An extra column holds the distribution of the first state.
    probabilities = jnp.column_stack([probabilities, limiting_distribution(probabilities).mean(axis=1)])
    following = jax.vmap(_sample_state, (1, None), 1)(probabilities, uniform)

    def advance(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        state = jnp.where(now[0] % environment.lasts[0] == 0, now[1][state], state)
        return state, state

    return jax.lax.scan(advance, jnp.int32(len(probabilities)), (jnp.asarray(environment_draws.step), following))[1]


def in_each_state(structure: Structure, scope: Scope) -> list[Scope]:
    """One scope per state, with that state's parameter values. Its formulas see the values in `scope`."""
    return [
        scope.where({name: scope(entry) for name, entry in overrides.items()} | {STATE: np.int32(number)})
        for number, overrides in enumerate(environment_of(structure).overrides)
    ]


def values_in(structure: Structure, scope: Scope, states: Array, draws: Mapping[str, Any]) -> dict[str, Array]:
    """The values of `varied_names` in the given states. Each is shaped like `states`, as is each of `draws`."""
    scopes = in_each_state(structure, scope.where({name: jnp.asarray(drawn, float) for name, drawn in draws.items()}))

    def chosen(name: str) -> Array:
        shape = states.shape if draws else (1,) * states.ndim
        values = jnp.stack([jnp.broadcast_to(jnp.asarray(own[name], float), shape) for own in scopes])
        return jnp.take_along_axis(values, states[None], axis=0)[0]

    return {name: states if name == STATE else chosen(name) for name in sorted(varied_names(structure))}


def values_by_step(structure: Structure, scope: Scope, environment_draws: EnvironmentDraws) -> dict[str, Array]:
    """The values of `varied_names` for one set and replicate, (steps,) each. Step t uses `scope.where({k: v[t]})`."""
    if structure.scenario.environment is None:
        return {}
    return values_in(structure, scope, states_by_step(structure, scope, environment_draws), environment_draws.draws)


def environment_requirements(structure: Structure, scope: Scope) -> Iterator[Requirement]:
    """What must hold of one set's weights and Markov matrix, with `scope` in NumPy or in JAX."""
    environment, xp = structure.scenario.environment, scope.xp
    if environment is None:
        return
    if environment.weights:
        for number, entry in enumerate(environment.weights, start=1):
            yield not_negative(f"environment.weights[{number}]", entry, scope, "cannot be negative")
        whole = xp.asarray(sum(map(scope, environment.weights)))
        yield Requirement("environment.weights, their sum", environment.weights, whole, whole > 0, "must be positive")
    for column, entries in enumerate(zip(*environment.order, strict=True) if environment.is_markov else (), start=1):
        for row, entry in enumerate(entries, start=1):
            place = f"environment.order, row {row}, column {column}"
            yield Requirement(place, [entry], scope(entry), xp.asarray(scope(entry)) >= 0, "cannot be negative")
        whole = xp.asarray(sum(map(scope, entries)))
        rule = "must be 1: a column holds the chances of what follows that state"
        yield Requirement(
            f"environment.order, the sum of column {column}", list(entries), whole, xp.abs(whole - 1) < 1e-6, rule
        )

"""One parameter set's wave matrices H_t(s) through a sequence of environments, and the growth of their product:

    κ(s) = lim (1/T)·ln ‖H_T(s) ⋯ H_1(s)‖.

For a cycle of T steps this is (1/T)·ln ρ of the product. In random years it is a Lyapunov exponent, which is estimated
from sampled sequences. A period is a run of consecutive steps in one environmental state.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from spread._dynamics.density_probe import rises_with_density
from spread._dynamics.discrete import rates
from spread._dynamics.discrete.environment import (
    EnvironmentDraws,
    environment_of,
    episode_lengths,
    limiting_distribution,
    states_by_step,
    transition_probabilities,
    values_in,
)
from spread._model.densities import at_density
from spread._model.parameters import Scope
from spread._model.requirements import all_met
from spread._model.structure import Structure
from spread._numerics.waves import matrix_products as products
from spread._numerics.waves.wave_matrix import WaveMatrix

_LEAST_PROBABILITY = 1e-12  # a state with a smaller stationary probability counts as transient


class RateSummary(NamedTuple):
    """The rates and kernels, summarised over all the environments that occur. Matrices are (to, from)."""

    sometimes: Array  # the rate is positive in some environment
    always: Array  # the rate is positive in every environment
    pole: Array  # the least s at which the generating function of one of the entry's kernels diverges
    square: Array  # the largest mean square displacement of the entry's kernels
    allee: Array
    valid: Array


class MatrixSequence:
    """`sample` holds the random numbers, shaped (sequences, periods). It is None for a cycle with no draws."""

    def __init__(self, structure: Structure, scope: Scope, sample: EnvironmentDraws | None) -> None:
        self.structure, self.scope, self.sample = structure, at_density(structure, scope), sample
        environment = environment_of(structure)
        self.lengths = episode_lengths(environment)
        self.each_state = jnp.arange(len(self.lengths), dtype=jnp.int32)
        self.probabilities = transition_probabilities(environment, scope)
        self.shares = limiting_distribution(self.probabilities)
        if sample is not None:
            self.states = jax.vmap(lambda own: states_by_step(structure, scope, own), out_axes=1)(sample)
            self.draws = {name: drawn.T for name, drawn in sample.draws.items()}
        self.is_drawn = bool(environment.draws)

    @property
    def are_representative(self) -> Array:
        """Whether the stationary distribution is unique, and the sampled sequences visit all its states."""
        if self.sample is None:
            return jnp.array(True)
        visited = (self.states[..., None] == self.each_state).any(axis=(0, 1))
        return (jnp.ptp(self.shares, axis=1) < 1e-4).all() & (visited | (self.shares[:, 0] < _LEAST_PROBABILITY)).all()

    def _each(self, function: Callable[[Scope], Any], states: Array, draws: Mapping[str, Array]) -> Any:
        """Evaluate `function` in each of the given environments, and stack the results on a last axis."""
        values = values_in(self.structure, self.scope, states, draws)
        return jax.vmap(lambda own: function(self.scope.where(own)), out_axes=-1, axis_size=len(states))(values)

    def _matrix(self, scope: Scope) -> WaveMatrix:
        return jax.tree.map(lambda a: a[..., None], rates.wave_matrix(self.structure, scope))

    def _summarise(self, states: Array, draws: Mapping[str, Array]) -> RateSummary:
        def one(scope: Scope) -> RateSummary:
            matrix = self._matrix(scope)
            present, squares = matrix.rates[..., 0] > 0, matrix.deviations() ** 2 + matrix.drifts**2
            # Poles that are all infinite are constants, which XLA would take seconds to reduce for a large batch.
            poles = jax.lax.optimization_barrier(matrix.poles())
            return RateSummary(
                sometimes=present.any(axis=0),
                always=present.any(axis=0),
                pole=jnp.where(present, poles[..., None], jnp.inf).min(axis=0),
                square=jnp.where(present, squares[..., None], 0).max(axis=0),
                allee=rises_with_density(self.structure, scope).any(),
                valid=all_met(rates.speed_requirements(self.structure, scope)),
            )

        return _merged(self._each(one, states, draws), -1, self.shares[states].max(axis=-1) >= _LEAST_PROBABILITY)

    def summary(self) -> RateSummary:
        if not self.is_drawn:
            return self._summarise(self.each_state, {})
        return _merged(jax.lax.map(lambda now: self._summarise(*now), (self.states, self.draws)), 0, True)

    def poles_with(self, draws: Mapping[str, Array]) -> Array:
        """The least pole of each entry, over all states and these draws."""
        count = len(self.each_state)
        states = jnp.repeat(self.each_state, len(next(iter(draws.values()))))
        return self._summarise(states, {name: jnp.tile(drawn, count) for name, drawn in draws.items()}).pole

    def rates_by_state(self) -> Array:
        """The rates, shaped (part, to, from, state), with each random parameter at its first draw."""
        draws = {} if self.sample is None else self.sample.draws
        first = {name: jnp.full(len(self.lengths), drawn[0, 0]) for name, drawn in draws.items()}
        return self._each(lambda scope: rates.wave_matrix(self.structure, scope).rates, self.each_state, first)

    def _start(self, entries: Array) -> Array:
        """The logarithm of the initial vector. It holds a single cohort if all cohorts have the same long-run growth.

        Cohorts that never mix, as in a strict biennial, meet different years. Over a finite run their sum grows as fast
        as the best of them, which would bias the estimate upwards.
        """
        cohort = products.same_cyclic_class(entries)[jnp.argmax(entries.any(axis=1))]
        alike = products.same_cyclic_class(self.probabilities > 0).all() & (self.lengths.max() == 1)
        return jnp.where(cohort | ~alike, 0.0, products.LOG_ZERO)

    def growth(self, entries: Array, log_mgfs: Callable[[WaveMatrix], Array], shift: Any = 0.0) -> Array:
        """κ of the matrix restricted to `entries`, with each part weighted by exp(`log_mgfs`).

        The shape is (window, sequence), by `matrix_products.windows`, or (1, 1) for a cycle. `shift` is
        added to the logarithm of the initial vector.
        """

        def one_step(scope: Scope) -> Array:
            matrix = self._matrix(scope)
            present = (matrix.rates[..., 0] > 0) & entries
            logs = jnp.log(jnp.where(present, matrix.rates[..., 0], 1)) + log_mgfs(matrix)[..., None]
            return products.log_total(jnp.where(present, logs, products.LOG_ZERO))

        lengths = jnp.asarray(self.lengths, jnp.int32)

        def matrices(states: Array, draws: Mapping[str, Array]) -> Array:
            return products.log_power(self._each(one_step, states, draws), lengths[states], int(self.lengths.max()))

        if self.sample is None:
            return products.cycle_growth(matrices(self.each_state, {})).reshape(1, 1) / int(self.lengths.sum())
        by_state = None if self.is_drawn else matrices(self.each_state, {})
        growth = products.sequence_growth(
            lambda now: matrices(*now) if by_state is None else by_state[..., now[0]],
            (self.states, self.draws),
            self._start(entries) + shift,
            self.states.shape[1],
        )
        weights = jnp.asarray(products.windows(len(growth)), float)[..., None]
        mean = (weights * growth).sum(axis=1) / (weights * lengths[self.states]).sum(axis=1)
        return jnp.where(growth.min() > products.LOG_ZERO / 2, mean, -jnp.inf)


def _merged(summaries: RateSummary, axis: int, occurs: Any) -> RateSummary:
    return RateSummary(
        sometimes=summaries.sometimes.any(axis, where=occurs),
        always=summaries.always.all(axis, where=occurs),
        pole=summaries.pole.min(axis, where=occurs, initial=jnp.inf),
        square=summaries.square.max(axis, where=occurs, initial=0),
        allee=summaries.allee.any(axis, where=occurs),
        valid=summaries.valid.all(axis),
    )

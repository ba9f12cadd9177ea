"""A chunk of parameter sets as the system of equations that Newton's method and continuation solve.

A point z is the flat state followed by the value of the varied parameter, so an array of them is (points, n + 1).
`set_index`, (points,), says which set each point belongs to.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spread._dynamics.continuous.stepping import most_at_once, unknown_count
from spread._model.structure import Structure
from spread._numerics.continuation import spectra
from spread._numerics.continuation.newton import Linear, units_of
from spread._numerics.ode.integrator import Path, Stepping
from spread._steady import programs
from spread._steady.conservation import Laws, find_laws
from spread._steady.orbits import multipliers_along
from spread._steady.programs import BESIDE_ZERO

_SAMPLES = np.array([0.37, 0.61, 0.83])  # fractions of the initial state and of the range, at which laws are sought
_ROUGH_LOOSENING = 1e5  # on the tolerance of a fifth-order method, which then takes a tenth of the steps


@dataclass(frozen=True, eq=False)
class Setup:
    """All that the sets of a study share."""

    structure: Structure
    by_patch: Mapping[str, np.ndarray]
    exact: Stepping  # for the period map
    rough: Stepping  # for reaching an attractor
    name: str | None = None  # the parameter that varies
    interval: tuple[float, float] = (0.0, 0.0)
    tried_first: Stepping | None = None  # an explicit method, if `exact` is implicit: its steps cost far less

    @property
    def limits(self) -> tuple[float, float]:
        return min(self.interval), max(self.interval)

    @property
    def width(self) -> int:
        """How many states a program takes at once. It never changes, so each is compiled once."""
        size = unknown_count(self.structure)
        if not self.is_period_map:
            return 1 << int(np.log2(np.clip(8000 / (size * (size + 1)), 1, 128)))
        # A period map steps each state together with a perturbed copy.
        width = min(500 / (size * (size + 1)), most_at_once(self.exact.method, 2 * size), self._most_stepped)
        return 1 << int(np.log2(max(width, 1)))

    @property
    def run_width(self) -> int:
        most = most_at_once(self.rough.method, unknown_count(self.structure))
        return 1 << int(np.log2(min(self.width, 16, most)))

    @property
    def _most_stepped(self) -> int:
        """A batch steps until its slowest state is done, so on a CPU it only fills the vector lanes."""
        return 32 if self.exact.is_branchless else 4

    @property
    def is_map(self) -> bool:
        return programs.is_map(self.structure)

    @property
    def is_period_map(self) -> bool:
        return self.is_map and self.structure.traits.time == "continuous"


def _in_batches(program: Callable[..., Any], width: int, *arguments: np.ndarray) -> dict[str, np.ndarray]:
    """Call `program` on `width` rows at a time. The last batch is padded with zeros, which ask for no iterations."""
    count, parts = len(arguments[0]), []
    for start in range(0, max(count, 1), width):
        padded = [np.zeros((*argument.shape[1:], width)) for argument in arguments]
        for whole, argument in zip(padded, arguments, strict=True):
            whole[..., : count - start] = argument[start : start + width].T
        parts.append(program(*padded))
    return {name: np.concatenate([np.asarray(part[name]) for part in parts])[:count] for name in parts[0]}


class ModelSystem:
    def __init__(self, setup: Setup, numbers: np.ndarray, initial: np.ndarray) -> None:
        """`numbers` is (sets, parameters), and `initial` (sets, n)."""
        self.setup, self.numbers, self.initial = setup, numbers, initial
        self.is_map, self.groups = setup.is_map, len(setup.structure.stages)
        self.turns = np.ones(len(numbers))  # iterations of a map per cycle
        self._width, self._loosening = setup.width, 1.0
        self.laws = self._find_laws() if initial.shape[1] > 1 else {}

    def approximation(self) -> "ModelSystem | None":
        if not self.setup.is_period_map:
            return None
        rough = copy.copy(self)
        rough._loosening = _ROUGH_LOOSENING
        return rough

    def _find_laws(self) -> dict[int, Laws]:
        (sets, size), (start, stop) = self.initial.shape, self.setup.interval
        units, count = units_of(self.initial, self.groups), len(_SAMPLES)
        fractions = _SAMPLES[:, None] * np.random.default_rng(0).uniform(0.5, 1.5, (count, size))
        values = np.tile(start + _SAMPLES * (stop - start), sets)
        arrays = self._evaluate(
            np.repeat(np.arange(sets), count), np.c_[(units[:, None] * fractions).reshape(-1, size), values]
        )
        samples = Linear(*(arrays[name] for name in Linear._fields))
        found = (find_laws(samples.take(count * k + np.arange(count)), units[k], self.is_map) for k in range(sets))
        return {one_set: laws for one_set, laws in enumerate(found) if laws}

    def _law_count(self, one_set: int) -> int:
        return len(self.laws[one_set].weights) if one_set in self.laws else 0

    def _evaluate(self, set_index: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
        setup = self.setup
        arrays = self._evaluate_with(setup.tried_first or setup.exact, set_index, z)
        has_failed = np.isnan(arrays["residual"]).any(axis=1) & np.isfinite(z).all(axis=1)
        if setup.tried_first and has_failed.any():
            for name, array in self._evaluate_with(setup.exact, set_index[has_failed], z[has_failed]).items():
                arrays[name][has_failed] = array
        return arrays

    def _evaluate_with(self, stepping: Stepping, set_index: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
        setup = self.setup
        program = partial(
            programs.compiled(programs.linearised, 3), setup.structure, stepping, setup.name, setup.by_patch
        )

        def evaluate(rows: np.ndarray, seeds_absent: bool) -> dict[str, np.ndarray]:
            sets, ones = set_index[rows], np.ones(len(rows))
            given = self.numbers[sets], z[rows], seeds_absent * ones, self.turns[sets], self._loosening * ones
            return _in_batches(program, self._width, *given)

        arrays = evaluate(np.arange(len(z)), seeds_absent=True)
        if not setup.is_period_map:
            return arrays
        # An absent population may overflow in the perturbed copy while the state stays finite. Repeat without it.
        is_absent = z[:, :-1] == 0
        if (rows := np.flatnonzero(is_absent.any(axis=1) & np.isnan(arrays["residual"]).any(axis=1))).size:
            again = evaluate(rows, seeds_absent=False)
            for name, array in arrays.items():
                array[rows] = again[name]
        # Newton's method does not need the derivatives by an absent population, but would stop if they overflowed.
        by_state = arrays["jacobian"][..., :-1]
        by_state[~arrays["is_resolved"][:, None, None] & is_absent[:, None] & ~(np.abs(by_state) < 1e100)] = 1e100
        return arrays

    def run(self, set_index: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states after runs of these lengths from the initial state, and each run's status."""
        program = partial(
            programs.compiled(programs.run_from_start, 2), self.setup.structure, self.setup.rough, self.setup.by_patch
        )
        arrays = _in_batches(program, self.setup.run_width, self.numbers[set_index], lengths)
        return arrays["state"], arrays["status"]

    def linearise(self, set_index: np.ndarray, z: np.ndarray) -> Linear:
        arrays = self._evaluate(set_index, z)
        if (rows := np.flatnonzero((z[:, :-1] == 0).any(axis=1))).size:
            self._take_limits_at_zero(arrays, set_index, z, rows)
        linear = Linear(*(arrays[name] for name in Linear._fields))
        for one_set in self.laws.keys() & set(set_index.tolist()) if self.laws else ():
            rows = np.flatnonzero(set_index == one_set)
            given = z[rows, :-1], arrays["initial"][rows], arrays["initial_slope"][rows]
            linear.residual[rows], linear.jacobian[rows], *_ = self.laws[one_set].imposed(linear.take(rows), *given)
        return linear

    def _take_limits_at_zero(
        self, arrays: dict[str, np.ndarray], set_index: np.ndarray, z: np.ndarray, rows: np.ndarray
    ) -> None:
        """Replace derivatives at zero density by their limits from above, in place.

        Automatic differentiation of n·√n or n·log n gives NaN at zero. In a life cycle, a rate such as female / total
        is taken as 0 there, so its derivative is finite but wrong.
        """
        if self.setup.structure.traits.time == "continuous":
            rows = rows[~np.isfinite(arrays["jacobian"][rows]).all(axis=(1, 2))]
        if not rows.size:
            return
        beside = self._evaluate(set_index[rows], np.c_[np.maximum(z[rows, :-1], BESIDE_ZERO), z[rows, -1]])
        for name in ("residual", "jacobian", "delayed"):
            limit = np.where(np.abs(beside[name]) < 1e30 * BESIDE_ZERO, 0, beside[name])
            is_kept = np.isfinite(arrays[name][rows]) if name == "residual" else ~np.isfinite(limit)
            arrays[name][rows] = np.where(is_kept, arrays[name][rows], limit)

    def _orbit_multipliers(self, one_set: int, z: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        setup, numbers, size = self.setup, self.numbers[one_set].copy(), len(z) - 1
        if setup.name:
            numbers[programs.number_names(setup.structure).index(setup.name)] = z[-1]
        for stepping in filter(None, (setup.tried_first, setup.exact)):
            path, count = programs.compiled(programs.orbit_path, 2)(
                setup.structure, stepping, setup.by_patch, numbers[:, None], z[:-1, None], self.turns[[one_set]]
            )
            if count:
                break
        program = partial(programs.compiled(programs.orbit_derivatives, 1), setup.structure, setup.by_patch)

        def derivatives_at(y: np.ndarray) -> dict[str, np.ndarray]:
            return _in_batches(program, int(np.clip(20_000 // size**2, 1, 512)), np.tile(numbers, (len(y), 1)), y)

        found = multipliers_along(Path(*(np.asarray(part)[: int(count)] for part in path)), derivatives_at, estimate)
        for _ in range(self._law_count(one_set)):  # a conserved total has a multiplier of 1
            found[np.abs(found - 1).argmin()] *= 0
        return spectra.in_order(found, True)

    def spectrum(self, set_index: np.ndarray, z: np.ndarray, linear: Linear) -> np.ndarray:
        """The eigenvalues (for a map, the multipliers) at each point, least stable first."""
        spectrum = spectra.eigenvalues(linear, self.is_map)
        for row in np.flatnonzero(~linear.is_resolved).tolist():
            spectrum[row] = self._orbit_multipliers(int(set_index[row]), z[row], spectrum[row])
        if not self.laws or self.is_map:
            return spectrum
        for row, one_set in enumerate(set_index.tolist()):
            for _ in range(self._law_count(one_set)):  # `Laws.imposed` added these modes, which the model lacks
                spectrum[row, np.abs(spectrum[row] + self.laws[one_set].rate).argmin()] = -np.inf
        return spectra.in_order(spectrum, False)

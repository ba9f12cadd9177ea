"""A kernel's scales, generating function and tail, in NumPy, over all the values that a sweep gives it."""

from dataclasses import dataclass
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from spread._model.parameters import Scope
from spread._model.sections.kernels import Move
from spread._numerics.kernels.families import FAMILIES
from spread._sweep.compiling import briefly, jit
from spread._sweep.devices import computing, devices_for

_ROWS = 8  # evaluated at a time, so that one compiled program serves any sweep


@jit(0, 1)
def _evaluate_rows(family: str, method: str, points: Array, parameters: Array, distances: Array | None) -> Array:
    def one(points: Array, parameters: Array) -> Array:
        own, kernel = tuple(parameters) if distances is None else (distances,), FAMILIES[family]
        if method == "scales":
            return jnp.array([kernel.core(*own), kernel.deviation(*own), kernel.pole(*own)], float)
        if method == "tail":
            return kernel.tail(points, *own)
        return jax.vmap(lambda s: kernel.log_mgf(s, *own))(points)

    return jax.vmap(one)(points, parameters)


@dataclass(frozen=True, eq=False)
class KernelScales:
    """Arrays are (sets, years, ...), where the years are those of an environment in which the kernel differs."""

    move: Move
    parameters: np.ndarray  # (sets, years, parameter)
    drift: np.ndarray  # (sets, years, axis), x first

    @classmethod
    def of(cls, move: Move, scopes: list[Scope], sets: int) -> "KernelScales":
        """Each scope's values broadcast against (sets, years, 1, 1)."""

        def table(scope: Scope) -> np.ndarray:
            columns = [*map(scope, move.kernel.formulas.values()), move.drift(scope, 0), move.drift(scope, 1)]
            return np.stack(np.broadcast_arrays(np.zeros((sets, 1, 1, 1)), *columns)[1:], axis=-1)[:, :, 0, 0]

        values = np.concatenate([table(scope) for scope in scopes], axis=1).astype(float)
        values = values[:, :1] if (values == values[:, :1]).all() else values
        return cls(move, values[..., :-2], values[..., -2:])

    def _evaluated(self, method: str, points: np.ndarray) -> np.ndarray:
        """`points` broadcasts against (sets, years, any)."""
        count, shape = points.shape[-1], self.drift.shape[:2]
        rows = np.concatenate([np.broadcast_to(points, (*shape, count)), self.parameters], axis=-1)
        rows = rows.reshape(-1, rows.shape[-1])
        is_constant = (rows == rows[0]).all()
        wanted = 1 if is_constant else len(rows)
        at_once = 1 if is_constant else _ROWS
        blocks = np.resize(rows[:wanted], (-(-wanted // at_once), at_once, rows.shape[1]))
        family, distances = self.move.family, self.move.kernel.distances
        evaluate = partial(briefly, _evaluate_rows) if is_constant else _evaluate_rows
        with computing(device=devices_for("cpu")[0]):
            found = [np.asarray(evaluate(family, method, b[:, :count], b[:, count:], distances)) for b in blocks]
        values = np.concatenate(found)[:wanted]
        return np.broadcast_to(values, (len(rows), values.shape[1])).reshape(*shape, -1)

    @cached_property
    def _scales(self) -> np.ndarray:
        return self._evaluated("scales", np.zeros(1))

    @property
    def is_valid(self) -> np.ndarray:
        positive = [key in self.move.kernel.must_be_positive for key in self.move.kernel.formulas]
        finite = np.isfinite(self.parameters).all(axis=(1, 2)) & np.isfinite(self.drift).all(axis=(1, 2))
        return finite & (self.parameters[..., positive] > 0).all(axis=(1, 2))

    @property
    def core(self) -> np.ndarray:
        """(sets,): the shortest length that a grid must resolve; infinite for a drift alone."""
        return np.where(self._scales[..., 0] > 0, self._scales[..., 0], np.inf).min(axis=1)

    @property
    def stride(self) -> np.ndarray:
        """(sets,): the length of a typical move."""
        return (self._scales[..., 1] + np.abs(self.drift).max(axis=-1)).max(axis=1)

    @property
    def traits(self) -> np.ndarray:
        """(sets, any): the least and greatest over the years of each value that affects its reach."""
        values = np.concatenate([self._scales, self.parameters, np.abs(self.drift)], axis=-1)
        return np.concatenate([values.min(axis=1), values.max(axis=1)], axis=-1)

    @property
    def pole(self) -> np.ndarray:
        """(sets,): the s at which the generating function diverges; 0 for a fat tail."""
        return self._scales[..., 2].min(axis=1)

    def log_mgf(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln M(s) rightwards and leftwards, the greatest over the years. `s` is (sets, any).

        A fat tail has no generating function, and a Gaussian of its width stands for the bulk of its moves.
        """
        bulk = (s[:, None] * self._scales[..., 1:2]) ** 2 / 2
        centred = np.where(self._scales[..., 2:] > 0, self._evaluated("log_mgf", s[:, None]), bulk)
        carried = s[:, None] * self.drift[..., :1]
        return (centred + carried).max(axis=1), (centred - carried).max(axis=1)

    def log_tail(self, distances: np.ndarray) -> np.ndarray:
        """The log probability of going beyond `distances` (sets, any) without drift, the greatest over the years."""
        with np.errstate(all="ignore"):
            return np.log(np.nan_to_num(self._evaluated("tail", distances[:, None])).max(axis=1))

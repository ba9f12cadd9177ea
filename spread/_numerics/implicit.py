"""An implicit step for stiff systems, taken by diffrax, in the shape of our explicit ones."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.runge_kutta import Field, Method, Step


@dataclass(frozen=True)
class Kvaerno5(Method):
    """Its field must be a `jax.tree_util.Partial` whose arrays are numbers, or have the batch last."""

    is_implicit = True

    @property
    def is_adaptive(self) -> bool:
        return True

    def step(self, field: Field, t: Array, y: Array, h: Array, rtol: float, atol: Array) -> Step:
        import diffrax

        def one_system(field: Any, t: Array, y: Array, h: Array, atol: Array) -> tuple[Array, Array]:
            field = jax.tree.map(lambda leaf: leaf[..., None], field)
            # Counted in what each component may be wrong by, all are solved for to the same accuracy.
            slope = field(t[None], y[..., None])[..., 0]
            unit = jax.lax.stop_gradient(atol + rtol * (jnp.abs(y) + rtol * jnp.max(jnp.abs(y) + h * jnp.abs(slope))))
            term = diffrax.ODETerm(lambda t, z, _: field(jnp.atleast_1d(t), (y + unit * z)[..., None])[..., 0] / unit)
            solver = diffrax.Kvaerno5(root_finder=diffrax.VeryChord(rtol=rtol, atol=1.0), scan_kind="lax")
            zero = jnp.zeros_like(y)
            memory = solver.init(term, t, t + h, zero, None)
            change, error, _, _, outcome = solver.step(term, t, t + h, zero, None, memory, False)
            solved = outcome == diffrax.RESULTS.successful
            return jnp.where(solved & (h > 0), y + unit * change, y), jnp.where(solved, unit * error, jnp.inf)

        def batched(leaf: Any) -> Array:
            return jnp.broadcast_to(leaf, jnp.shape(leaf)[:-1] + t.shape)

        end, error = jax.vmap(one_system, -1, -1)(*jax.tree.map(batched, (field, t, y, h, atol)))
        chord = (end - y) / jnp.where(h > 0, h, 1)
        return Step(t, h, y, end, jnp.where(h > 0, error, 0), (field(t, y), field(t + h, end), chord))


# Its interpolant is the cubic through the values and slopes at both ends.
KVAERNO5 = Kvaerno5(rows=(), weights=(), dense=((1, 0, 0), (-2, -1, 3), (1, 1, -2)))

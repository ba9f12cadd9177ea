"""An implicit step for stiff systems: diffrax's Kvaerno5, behind the interface of our explicit methods.

Each stage solves Y_i = y + h·Σ_{j≤i} a_ij·f(t + c_j·h, Y_j) for Y_i by the chord method.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from spread._numerics.ode.runge_kutta import Field, Method, Step


@jax.custom_jvp
def _with_finite_derivatives(slope: Array) -> Array:
    return slope


@_with_finite_derivatives.defjvp
def _drop_overflows(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    largest = float(jnp.finfo(primals[0].dtype).max) ** 0.7
    return primals[0], jnp.where(jnp.abs(tangents[0]) < largest, tangents[0], 0)


def _solve(rtol: float, guard: Any, field: Any, t: Array, y: Array, h: Array, atol: Array) -> tuple[Array, Array]:
    """One system's end state and error estimate, which is infinite if the solve fails. `guard` filters every slope."""
    import diffrax

    field = jax.tree.map(lambda leaf: leaf[..., None], field)
    # Each component is scaled by its own tolerance, so that the root finder solves all to the same accuracy.
    slope = field(t[None], y[..., None])[..., 0]
    unit = jax.lax.stop_gradient(atol + rtol * (jnp.abs(y) + rtol * jnp.max(jnp.abs(y) + h * jnp.abs(slope))))
    term = diffrax.ODETerm(lambda t, z, _: guard(field(jnp.atleast_1d(t), (y + unit * z)[..., None])[..., 0] / unit))
    solver = diffrax.Kvaerno5(root_finder=diffrax.VeryChord(rtol=rtol, atol=1.0), scan_kind="lax")
    zero = jnp.zeros_like(y)
    solver_state = solver.init(term, t, t + h, zero, None)
    change, error, _, _, outcome = solver.step(term, t, t + h, zero, None, solver_state, False)
    solved = outcome == diffrax.RESULTS.successful
    end = y + unit * change + 0 * slope  # 0 * slope passes on a NaN in the slope's derivative
    return jnp.where(solved & (h > 0), end, y), jnp.where(solved, unit * error, jnp.inf)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _step(rtol: float, field: Any, t: Array, y: Array, h: Array, atol: Array) -> tuple[Array, Array]:
    return _solve(rtol, lambda slope: slope, field, t, y, h, atol)


@_step.defjvp
def _step_with_derivatives(rtol: float, primals: Any, tangents: Any) -> Any:
    """diffrax raises an error for the whole batch if it must differentiate a solve that failed or overflowed.

    So the step is tried first, and one that will be rejected is differentiated as if its field were zero.
    """
    end, error = _step(rtol, *primals)
    field, t, y, h, atol = primals
    is_accurate = (jnp.abs(error) < 1e3 * (atol + rtol * (jnp.abs(y).max() + jnp.abs(end).max()))).all() & (h > 0)
    # Beyond this stiffness, rounding can make the matrix of a stage singular.
    single_field = jax.tree.map(lambda leaf: leaf[..., None], field)
    jacobian = jax.jacfwd(lambda flat: single_field(t[None], flat.reshape(*y.shape, 1)).ravel())(y.ravel())
    is_too_stiff = h * jnp.abs(jnp.diagonal(jacobian)).max() * jnp.finfo(y.dtype).eps > 1e-3
    is_usable = is_accurate & ~is_too_stiff

    def guard(slope: Array) -> Array:
        return _with_finite_derivatives(jnp.where(is_usable, slope, 0))

    usable = field, jnp.where(is_usable, t, 0), y, jnp.where(is_usable, h, 0), atol
    end_tangent, error_tangent = jax.jvp(partial(_solve, rtol, guard), usable, tangents)[1]
    return (end, error), (jnp.where(is_too_stiff, jnp.nan, end_tangent), error_tangent)


@dataclass(frozen=True)
class Kvaerno5(Method):
    """Its field must be a `jax.tree_util.Partial` whose arrays are numbers, or have the batch last."""

    is_implicit = True

    @property
    def is_adaptive(self) -> bool:
        return True

    def step(self, field: Field, t: Array, y: Array, h: Array, rtol: float, atol: Array) -> Step:
        def batched(leaf: Any) -> Array:
            return jnp.broadcast_to(leaf, jnp.shape(leaf)[:-1] + t.shape)

        end, error = jax.vmap(partial(_step, rtol), -1, -1)(*jax.tree.map(batched, (field, t, y, h, atol)))
        chord = (end - y) / jnp.where(h > 0, h, 1)
        return Step(t, h, y, end, jnp.where(h > 0, error, 0), (field(t, y), field(t + h, end), chord))


# Its interpolant is the cubic through the values and slopes at both ends.
KVAERNO5 = Kvaerno5(rows=(), weights=(), dense=((1, 0, 0), (-2, -1, 3), (1, 1, -2)))

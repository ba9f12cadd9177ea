"""The integrator's method, tolerances and step limits, chosen from `[run]`."""

import math

from spread._dynamics.continuous.equations import find_lags
from spread._dynamics.continuous.forcing_step import longest_step
from spread._errors import ModelError, import_extra, unknown
from spread._model.structure import Structure
from spread._numerics.ode.implicit import KVAERNO5
from spread._numerics.ode.integrator import Stepping
from spread._numerics.ode.runge_kutta import EULER, RK4, TSIT5, Method
from spread._space.network import patch_count
from spread._study.study import Study

METHODS = {"tsit5": TSIT5, "euler": EULER, "rk4": RK4, "implicit": KVAERNO5}
_DEFAULT_RTOL = 1e-9
_MOST_FIXED_STEPS = 1e9
_MOST_IMPLICIT_UNKNOWNS = 2000
# A limit on sets * unknowns**3. jaxlib shares a larger batch of factorisations among its CPU threads and waits for
# them, which deadlocks if each of those threads is doing the same.
_MOST_FACTORISED = 50_000


def read_duration(structure: Structure) -> float:
    run = structure.scenario.run
    if run.steps is not None:
        raise ModelError("run.steps: a [growth] model runs in continuous time; give duration")
    if run.replicates is not None:
        raise ModelError("run.replicates: a [growth] model has nothing random, so one run is enough")
    if run.duration is None and run.save_at is None:
        raise ModelError("run.duration: is missing; say how long the run lasts")
    return max(run.save_at or [0.0]) if run.duration is None else run.duration


def unknown_count(structure: Structure) -> int:
    """The number of densities per set: stages times patches."""
    return len(structure.stages) * patch_count(structure)


def most_at_once(method: Method, unknowns: int) -> float:
    """How many sets one program may step together."""
    return max(_MOST_FACTORISED / unknowns**3, 1) if method.is_implicit else math.inf


def may_rebound(structure: Structure) -> bool:
    """Whether a population can recover from a very low density. A single one in constant conditions cannot."""
    scenario = structure.scenario
    is_forced = "t" in structure.names_in([scenario.growth, scenario.migration])
    return bool(len(structure.stages) > 1 or scenario.pulses or find_lags(structure) or is_forced)


def choose_method(structure: Structure) -> Method:
    name, cells = structure.scenario.run.method or "tsit5", unknown_count(structure)
    if name not in METHODS:
        raise ModelError(f"run.method: {unknown('method', name, METHODS)}")
    if METHODS[name].is_implicit:
        import_extra("diffrax", "stiff", "the implicit method")
        if find_lags(structure):
            raise ModelError("run.method: the implicit method cannot take lag; leave method out")
        if cells > _MOST_IMPLICIT_UNKNOWNS:
            raise ModelError(f"run.method: implicit takes up to {_MOST_IMPLICIT_UNKNOWNS:,} densities, not {cells:,}")
    return METHODS[name]


def choose_stepping(study: Study, duration: float) -> Stepping:
    structure, run = study.structure, study.structure.scenario.run
    method = choose_method(structure)
    if run.dt is None and not method.is_adaptive:
        raise ModelError(f"run.dt: is missing, and the method {run.method} needs a step")
    if run.dt is not None and duration / run.dt > _MOST_FIXED_STEPS:
        raise ModelError(f"run.dt: the run would take {duration / run.dt:.3g} steps; lengthen dt")
    longest = run.dt or longest_step(study, duration)
    return Stepping(
        method=method,
        rtol=run.rtol or _DEFAULT_RTOL,
        atol=run.atol,
        longest=longest,
        max_steps=run.max_steps or Stepping.max_steps + (int(duration / longest) if longest else 0),
        memory=min(max(2**23 // unknown_count(structure), 256), 8192),
        follows_troughs=may_rebound(structure) and not structure.scenario.diffusion,
        is_branchless=study.platform != "cpu",
    )

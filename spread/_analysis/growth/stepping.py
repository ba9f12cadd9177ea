"""From `[run]` to a way of stepping."""

from spread._analysis.growth.equations import lags_of
from spread._analysis.growth.network import patch_count
from spread._errors import ModelError, import_extra, unknown
from spread._model.structure import Structure
from spread._numerics.implicit import KVAERNO5
from spread._numerics.integrator import Stepping
from spread._numerics.runge_kutta import EULER, RK4, TSIT5

METHODS = {"tsit5": TSIT5, "euler": EULER, "rk4": RK4, "implicit": KVAERNO5}
_DEFAULT_RTOL = 1e-9
_MOST_FIXED_STEPS = 1e9
_MOST_IMPLICIT_UNKNOWNS = 2000
_STEPS_WHEN_FORCED = 1000


def duration_of(structure: Structure) -> float:
    run = structure.scenario.run
    if run.steps is not None:
        raise ModelError("run.steps: a [growth] model runs in continuous time; give duration")
    if run.replicates is not None:
        raise ModelError("run.replicates: a [growth] model has nothing random, so one run is enough")
    if run.duration is None and run.save_at is None:
        raise ModelError("run.duration: is missing; say how long the run lasts")
    return max(run.save_at or [0.0]) if run.duration is None else run.duration


def stepping_of(structure: Structure, duration: float) -> Stepping:
    scenario, run = structure.scenario, structure.scenario.run
    name, cells = run.method or "tsit5", len(structure.stages) * patch_count(structure)
    if name not in METHODS:
        raise ModelError(f"run.method: {unknown('method', name, METHODS)}")
    method, longest = METHODS[name], run.dt
    if run.dt is None and not method.is_adaptive:
        raise ModelError(f"run.dt: is missing, and the method {name} needs a step")
    if run.dt is not None and duration / run.dt > _MOST_FIXED_STEPS:
        raise ModelError(f"run.dt: the run would take {duration / run.dt:.3g} steps; lengthen dt")
    if method.is_implicit:
        import_extra("diffrax", "stiff", "the implicit method")
        if lags_of(structure):
            raise ModelError("run.method: the implicit method cannot take lag; leave method out")
        if cells > _MOST_IMPLICIT_UNKNOWNS:
            raise ModelError(f"run.method: implicit takes up to {_MOST_IMPLICIT_UNKNOWNS:,} densities, not {cells:,}")
    if run.dt is None and "t" in structure.names_in([scenario.growth, scenario.migration]):
        longest = duration / _STEPS_WHEN_FORCED  # at rest, steps would grow until they leapt over a season
    return Stepping(
        method=method,
        rtol=run.rtol or _DEFAULT_RTOL,
        atol=run.atol,
        longest=longest,
        max_steps=run.max_steps or Stepping.max_steps + (int(duration / longest) if longest else 0),
        memory=min(max(2**23 // cells, 256), 8192),
    )

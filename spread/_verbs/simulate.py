"""The verb `simulate`."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from spread._model.model import Model
from spread._simulate.choose_plan import plan_simulation
from spread._status import Status
from spread._study.study import Study, require_model
from spread._sweep.options import SweepOptions


def simulate(
    model: Model,
    *,
    over: Any = None,
    steps: int | None = None,
    duration: float | None = None,
    save_every: float | None = None,
    method: str | None = None,
    **options: Unpack[SweepOptions],
) -> xr.Dataset:
    """Run the model forward from its `[initial]` state.

    `steps`, `duration`, `save_every` and `method` stand in for the keys of `[run]` with those names.
    """
    run: dict[str, Any] = {"steps": steps, "duration": duration} if (steps, duration) != (None, None) else {}
    run |= {key: value for key, value in (("save_every", save_every), ("method", method)) if value is not None}
    study = Study("simulate", require_model(model).replace(run=run) if run else model, over, options)
    simulation = plan_simulation(study)
    result = study.label(study.run(simulation.job), simulation.labels, simulation.coords)
    result.attrs.update(simulation.attrs)
    if "speed" in result and ((result["status"].values == Status.OK) & np.isnan(result["speed"].values)).any():
        result.attrs["notes"] = f"{result.attrs.get('notes', '')}\n{simulation.why_no_speed}".strip()
    return result

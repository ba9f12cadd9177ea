"""What a simulation gives at the times and places of surveys, and its derivatives by the fitted parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from spread._errors import ModelError, unknown
from spread._inference.surveys import Surveys
from spread._model.model import Model
from spread._simulate.choose_plan import plan_simulation
from spread._status import Status
from spread._study.study import Study
from spread._sweep.devices import computing, devices_for
from spread._sweep.job import Chunk
from spread._sweep.options import SweepOptions


class Prediction(NamedTuple):
    values: np.ndarray  # (observation,)
    jacobian: np.ndarray  # (observation, parameter)
    status: Status


class Predictor:
    """A simulation as a function of the fitted parameters. An automatic grid is chosen for the values `planned_for`."""

    def __init__(self, model: Model, surveys: Surveys, planned_for: Mapping[str, float], device: str | None) -> None:
        run: dict[str, Any] = {"save_at": np.unique(surveys.times), "save_every": None, "steps": None, "duration": None}
        over = {name: [value] for name, value in planned_for.items()}
        self.study = Study("fit_parameters", model.replace(run=run), over, SweepOptions(device=device))
        self._simulation, self._device = plan_simulation(self.study), devices_for(device)[0]
        self._names, self._quantities = list(planned_for), surveys.quantities
        self._is_front = surveys.quantities == "front"
        if self._is_front.any() and "front" not in self._simulation.labels:
            raise ModelError("observations: this model has no front, since it has no space; observe its densities")
        self._time_index = np.searchsorted(run["save_at"], surveys.times)
        dims = () if self._is_front.all() else self._simulation.labels["density"].dims[2:]
        for dim in surveys.places.keys() - set(dims) if not self._is_front.all() else ():
            raise ModelError(f"observations: there is a column {dim}, and the model's densities do not vary by {dim}")
        self._cells = [self._position(dim, surveys) for dim in dims]

    def _position(self, dim: str, surveys: Surveys) -> np.ndarray:
        """Where each density was observed, in cells along `dim`."""
        if dim not in surveys.places:
            raise ModelError(f"observations: densities vary by {dim} in this model, so give a column headed {dim}")
        given, coords = surveys.places[dim], self._simulation.coords
        if dim == "patch":
            names = [str(name) for name in (coords["patch_name"][1] if "patch_name" in coords else coords["patch"])]
            spelt = [f"{name:.0f}" if isinstance(name, float) and name % 1 == 0 else str(name) for name in given]
            cells = pd.Index(names).get_indexer(spelt)
            for at in np.flatnonzero((cells < 0) & ~self._is_front)[:1]:
                raise ModelError(f"observations: {unknown('patch', spelt[at], names)}")
            return cells
        points = coords[dim][1]
        for at in np.flatnonzero(~((points[0] <= given) & (given <= points[-1])) & ~self._is_front)[:1]:
            raise ModelError(
                f"observations: {dim} = {given[at]:g} is not within the grid ({points[0]:g} to {points[-1]:g}); "
                "give [space] bounds that hold every place"
            )
        return np.interp(given, points, np.arange(len(points)))

    def _observed(self, arrays: Mapping[str, Any]) -> np.ndarray:
        """A run's value at each observation. The interpolation is linear, so it serves tangents too."""
        values = np.empty(len(self._quantities))
        for quantity in np.unique(self._quantities):
            own = self._quantities == quantity
            if quantity == "front":
                if "front" not in arrays:
                    raise ModelError("observations: only a chain of patches has a front; observe the densities")
                values[own] = np.asarray(arrays["front"])[0, self._time_index[own]]
                continue
            density, stages = np.asarray(arrays["density"])[0], self.study.structure.stages
            field = density.sum(axis=1) if quantity == "total" else density[:, stages.index(quantity)]
            for saved in np.unique(self._time_index[own]):
                now = own & (self._time_index == saved)
                cells = [along[now] for along in self._cells]
                values[now] = map_coordinates(field[saved], cells, order=1, mode="nearest") if cells else field[saved]
        return values

    def __call__(self, values: np.ndarray) -> Prediction:
        job = self._simulation.job

        def run(point: Any) -> Any:
            swept = {name: point[at : at + 1] for at, name in enumerate(self._names)}
            return job.compute(Chunk(shared, swept, np.arange(1)))

        shared, columns = {name: np.asarray(value, float) for name, value in self.study.shared.items()}, []
        with computing("float64", self._device):
            # One JVP per parameter needs the memory of only two runs, and one program however many are fitted.
            for direction in np.eye(len(values)):
                arrays, tangents = jax.jvp(run, (jax.numpy.asarray(values),), (jax.numpy.asarray(direction),))
                columns.append(self._observed(tangents))
        arrays = {name: np.asarray(array) for name, array in arrays.items()}
        predicted = self._observed(arrays)
        status = Status(int((job.finish(arrays) if job.finish else arrays)["status"][0]))
        return Prediction(predicted, np.transpose(columns), status)

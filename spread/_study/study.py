"""What every verb does around its own work: take a model and a design, run, and label the result."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spread._errors import ModelError
from spread._model.model import Model
from spread._model.parameters import Scope
from spread._model.scenario import SCENARIO_FORMAT, plain, to_json
from spread._model.section import ScopedFormula
from spread._status import Status
from spread._study.provenance import provenance, status_flags
from spread._sweep import runner
from spread._sweep.design import build_design
from spread._sweep.devices import platform_for, precision_for
from spread._sweep.job import Job
from spread._sweep.options import SweepOptions

_COSMETIC_SECTIONS = ("title", "units", "format")
# The results of a set with a missing parameter value, by dtype.kind.
_BLANKS = {"f": np.nan, "c": np.nan, "U": "", "O": "", "M": np.datetime64("NaT", "s")}


class Label(NamedTuple):
    """How a variable of one set is described. Units may name `{distance}` and `{time}`."""

    dims: tuple[str, ...]
    units: str
    description: str


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"expected a model, not {type(model).__name__}; make one with spread.load(...)")
    return model


class Study:
    """One call of a verb. `arguments` are those of the verb's own that change the answer."""

    def __init__(self, verb: str, model: Model, over: Any, options: SweepOptions, **arguments: Any) -> None:
        self.verb, self.options, self.arguments = verb, options, arguments
        self.declared = require_model(model)._structure
        self.design = build_design(over, self.declared.scenario.parameters)
        self.declared.require_parameters(self.design.columns, "over")
        # A swept parameter is one scalar per set, whatever it was declared as.
        replaced = {k: 1.0 for k in self.design.columns if not isinstance(self.declared.values.get(k), float)}
        self.structure = model.with_parameters(**replaced)._structure if replaced else self.declared
        self.shared = {k: v for k, v in self.structure.values.items() if k not in self.design.columns}
        self.platform, self.precision = platform_for(options), precision_for(options)

    def is_swept(self, *entries: ScopedFormula) -> bool:
        """Whether any of these formulas differs between sets."""
        return not self.structure.depends_on(*entries).isdisjoint(self.design.columns)

    def scope_by_set(self, rows: np.ndarray | None = None) -> Scope:
        """The values of these sets, or of all, in NumPy. Those that are swept are shaped (sets, 1)."""
        swept = self.design.take(np.arange(self.design.count) if rows is None else rows)
        return self.structure.scope(self.shared | {name: column[:, None] for name, column in swept.items()}, np)

    def fixed_value(self, entry: ScopedFormula, place: str) -> float:
        """The value of a formula that shapes the result, and so must be the same in all sets."""
        if self.is_swept(entry):
            raise ModelError(f"{place}: all sets of a sweep share this, so it cannot depend on a swept parameter")
        value = float(self.structure.scope(self.shared, np)(entry))
        if not np.isfinite(value):
            raise ModelError(f"{place}: {entry.formula.text!r} is {value}")
        return value

    def run(self, job: Job) -> dict[str, np.ndarray]:
        """The job's arrays, sets first. A study runs only one job, since a checkpoint holds only one."""
        identity = "" if self.options.get("checkpoint") is None else self._identity()
        return self._blank_incomplete_sets(runner.run(job, self.design, self.shared, self.options, identity))

    def units(self, template: str) -> str:
        scenario = self.declared.scenario
        time = scenario.units.time or ("step" if self.declared.traits.time == "discrete" else "time")
        return template.format(distance=scenario.units.distance, time=time)

    def label(
        self, arrays: Mapping[str, np.ndarray], labels: Mapping[str, Label], coords: Mapping[str, Any]
    ) -> xr.Dataset:
        """The result: each of `arrays` that has a label, in the labels' order, and `status`.

        Of `coords`, those whose dimensions are in use are kept. `stage` is always offered.
        """
        labels = {name: label for name, label in labels.items() if name in arrays}
        labels["status"] = Label((), "", "what became of the set; see spread.Status")
        arrays = self._blank_incomplete_sets({name: arrays[name] for name in labels})
        arrays["status"] = arrays["status"].astype(np.int8, copy=False)
        inner = {dim for label in labels.values() for dim in label.dims}
        offered = {"stage": list(self.structure.stages), **coords}
        kept = {k: v for k, v in offered.items() if (v[0] if isinstance(v, tuple) else k) in inner}
        taken = {*labels, *inner, *kept, "set"}
        swept = {name + "_parameter" * (name in taken): values for name, values in self.design.given.items()}
        outer = ("set",) if self.design.is_table else tuple(swept)
        for name, values in swept.items():
            kept[name] = ("set" if self.design.is_table else name, values, {"swept": 1})
        for name, values in self.design.labels.items():
            clashes = name in kept or (name in taken and name != "set")
            kept[name.replace("/", "_") + "_label" * clashes] = ("set", values)
        variables = {
            name: (
                outer + label.dims,
                arrays[name].reshape(self.design.shape + arrays[name].shape[1:]),
                {"long_name": label.description, "units": self.units(label.units)},
            )
            for name, label in labels.items()
        }
        result = xr.Dataset(variables, kept, self._attributes())
        result.variables["status"].attrs |= status_flags()
        return result

    def _blank_incomplete_sets(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Blank the results of sets with a missing parameter value, whether or not the verb used that parameter."""
        if self.design.with_gaps is None:
            return arrays
        lacking = self.design.incomplete()
        arrays = {name: np.require(array, requirements="W") for name, array in arrays.items()}
        for name, array in arrays.items():
            array[lacking] = Status.INVALID if name == "status" else _BLANKS.get(array.dtype.kind, 0)
        return arrays

    def _identity(self) -> str:
        """What a checkpoint belongs to. Format 1 fixes this text: change it, and older checkpoints are refused."""
        given = self.declared.given
        sections = {name: given[name] for name in sorted(given) if name not in _COSMETIC_SECTIONS}
        return json.dumps([self.verb, plain(self.arguments), to_json(sections)], sort_keys=True)

    def _attributes(self) -> dict[str, Any]:
        return provenance(
            self.verb,
            self.declared.scenario.title,
            arguments=json.dumps(self.arguments, default=plain),
            scenario=to_json({"format": SCENARIO_FORMAT, **self.declared.given}),
            precision=self.precision,
            device=self.platform,
        )

"""Will a species invade, how fast, and what would stop it: over many parameter sets at once."""

import importlib
from typing import TYPE_CHECKING, Any

from spread._errors import ModelError
from spread._status import Status
from spread._version import __version__

if TYPE_CHECKING:
    from spread._analysis.branches import branches
    from spread._analysis.equilibria import equilibria
    from spread._analysis.inference.kernel_fit import fit_kernels
    from spread._analysis.inference.observed_speed import observed_speed
    from spread._analysis.inference.parameter_fit import fit_parameters
    from spread._analysis.inference.sampling import sample
    from spread._analysis.inference.uncertainty import uncertainty
    from spread._analysis.lifecycle.speed_function import speed_function
    from spread._analysis.lifecycle.step_function import step_function
    from spread._analysis.simulate import simulate
    from spread._analysis.speed import speed
    from spread._analysis.threshold import threshold
    from spread._io.results import open_result, save
    from spread._io.scenarios import load
    from spread._io.tables import read_table
    from spread._model.model import Model
    from spread._plot.figures import plot

# Imported on first use, so that `import spread` and `spread --help` do not wait for JAX.
_HOMES = {
    "Model": "_model.model",
    "branches": "_analysis.branches",
    "equilibria": "_analysis.equilibria",
    "fit_kernels": "_analysis.inference.kernel_fit",
    "fit_parameters": "_analysis.inference.parameter_fit",
    "load": "_io.scenarios",
    "observed_speed": "_analysis.inference.observed_speed",
    "open_result": "_io.results",
    "plot": "_plot.figures",
    "read_table": "_io.tables",
    "sample": "_analysis.inference.sampling",
    "save": "_io.results",
    "simulate": "_analysis.simulate",
    "speed": "_analysis.speed",
    "speed_function": "_analysis.lifecycle.speed_function",
    "step_function": "_analysis.lifecycle.step_function",
    "threshold": "_analysis.threshold",
    "uncertainty": "_analysis.inference.uncertainty",
}

__all__ = [
    "Model",
    "ModelError",
    "Status",
    "__version__",
    "branches",
    "equilibria",
    "fit_kernels",
    "fit_parameters",
    "load",
    "observed_speed",
    "open_result",
    "plot",
    "read_table",
    "sample",
    "save",
    "simulate",
    "speed",
    "speed_function",
    "step_function",
    "threshold",
    "uncertainty",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spread' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"spread.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

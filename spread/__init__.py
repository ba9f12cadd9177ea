"""Will a species invade, how fast, and what would stop it: over many parameter sets at once."""

import importlib
from typing import TYPE_CHECKING, Any

from spread._errors import ModelError
from spread._status import Status
from spread._version import __version__

if TYPE_CHECKING:
    from spread._inference.edge_fit import observed_speed
    from spread._inference.kernel_fit import fit_kernels
    from spread._inference.parameter_fit import fit_parameters
    from spread._inference.sampling import sample
    from spread._inference.uncertainty import uncertainty
    from spread._io.results.results import open_result, save
    from spread._io.scenarios.load import load
    from spread._io.tables.tables import read_table
    from spread._model.model import Model
    from spread._plot.figures import plot
    from spread._steady.branches import branches
    from spread._steady.equilibria import equilibria
    from spread._steady.threshold import threshold
    from spread._verbs.simulate import simulate
    from spread._verbs.speed import speed
    from spread._verbs.speed_function import speed_function
    from spread._verbs.step_function import step_function

# Imported on first use, so that `import spread` and `spread --help` do not wait for JAX.
_HOMES = {
    "Model": "_model.model",
    "branches": "_steady.branches",
    "equilibria": "_steady.equilibria",
    "fit_kernels": "_inference.kernel_fit",
    "fit_parameters": "_inference.parameter_fit",
    "load": "_io.scenarios.load",
    "observed_speed": "_inference.edge_fit",
    "open_result": "_io.results.results",
    "plot": "_plot.figures",
    "read_table": "_io.tables.tables",
    "sample": "_inference.sampling",
    "save": "_io.results.results",
    "simulate": "_verbs.simulate",
    "speed": "_verbs.speed",
    "speed_function": "_verbs.speed_function",
    "step_function": "_verbs.step_function",
    "threshold": "_steady.threshold",
    "uncertainty": "_inference.uncertainty",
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

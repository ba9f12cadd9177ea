"""Will a species invade, how fast, and what would stop it: over many parameter sets at once."""

import importlib
from typing import TYPE_CHECKING, Any

from spread._errors import ModelError as ModelError
from spread._status import Status as Status
from spread._version import __version__ as __version__

# The module of each other public name. It is imported on first use, so that `import spread` and `spread --help` do
# not wait for JAX.
_HOMES = {
    "Model": "_model.model",
    "branches": "_verbs.branches",
    "equilibria": "_verbs.equilibria",
    "fit_kernels": "_verbs.fit_kernels",
    "fit_parameters": "_verbs.fit_parameters",
    "load": "_io.scenarios.load",
    "observed_speed": "_verbs.observed_speed",
    "open_result": "_io.results.results",
    "plot": "_plot.figures",
    "read_table": "_io.tables.tables",
    "sample": "_verbs.sample",
    "save": "_io.results.results",
    "simulate": "_verbs.simulate",
    "speed": "_verbs.speed",
    "speed_function": "_verbs.speed_function",
    "step_function": "_verbs.step_function",
    "threshold": "_verbs.threshold",
    "uncertainty": "_verbs.uncertainty",
}

if TYPE_CHECKING:  # editors and type checkers cannot read the table; "as" tells them that a name is exported
    from spread._io.results.results import open_result as open_result
    from spread._io.results.results import save as save
    from spread._io.scenarios.load import load as load
    from spread._io.tables.tables import read_table as read_table
    from spread._model.model import Model as Model
    from spread._plot.figures import plot as plot
    from spread._verbs.branches import branches as branches
    from spread._verbs.equilibria import equilibria as equilibria
    from spread._verbs.fit_kernels import fit_kernels as fit_kernels
    from spread._verbs.fit_parameters import fit_parameters as fit_parameters
    from spread._verbs.observed_speed import observed_speed as observed_speed
    from spread._verbs.sample import sample as sample
    from spread._verbs.simulate import simulate as simulate
    from spread._verbs.speed import speed as speed
    from spread._verbs.speed_function import speed_function as speed_function
    from spread._verbs.step_function import step_function as step_function
    from spread._verbs.threshold import threshold as threshold
    from spread._verbs.uncertainty import uncertainty as uncertainty
else:
    __all__ = sorted(["ModelError", "Status", "__version__", *_HOMES])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spread' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"spread.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return globals()["__all__"]

"""The options that every verb shares, and the path from them to a printed answer."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import spread
from spread._cli.cache import keep_compiled_programs
from spread._cli.file_options import DataFiles
from spread._cli.output import Output, output_options, with_options
from spread._cli.sources import MATRIX_OPTIONS, SOURCE_OPTIONS, Source
from spread._cli.usage import options_under
from spread._errors import ModelError
from spread._io.inputs import note_input

if TYPE_CHECKING:
    import xarray as xr

    from spread._model.model import Model

_option = options_under("Many parameter sets")
_SWEEP_OPTIONS = [
    _option(
        "--over",
        multiple=True,
        metavar="NAME=VALUES",
        help="Sweep: a,b,c or start:stop:step or log:start:stop:count, or a table of sets. Repeat for a product.",
    ),
    _option("--samples", type=int, metavar="N", help="Draw N sets from [uncertainty], and summarise."),
    _option("--no-indices", is_flag=True, help="With --samples: skip the Sobol indices, and their runs."),
    _option("--device", metavar="cpu|gpu", help="By default, a GPU if JAX has one."),
    _option("--precision", metavar="float64|float32", default="float64", help="By default, float64."),
    _option("--checkpoint", metavar="DIR", help="Keep finished chunks here, and carry on from them."),
    _option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
]


@dataclass(frozen=True)
class Request:
    model: "Model"  # dataclass would look up "spread.Model", and so import NumPy for --help
    over: tuple[str, ...]
    samples: int | None
    indices: bool
    options: dict[str, Any]
    files: DataFiles
    output: Output

    @property
    def is_plain_matrix(self) -> bool:
        """Whether this is one run of a life cycle with no space."""
        scenario = self.model._structure.scenario
        has_more = scenario.kernels or scenario.space or scenario.environment or self.over or self.samples
        return scenario.lifecycle is not None and not has_more

    def answer(self, verb: Callable[..., "xr.Dataset"], *arguments: Any, **keywords: Any) -> None:
        from spread._cli.designs import read_over

        keywords |= self.options | {"progress": True}
        if self.samples is None:
            with self.files.reading("over") as options:
                parameters = self.model._structure.scenario.parameters
                over = read_over(self.over, parameters, **options) if self.over else None
            result = verb(self.model, *arguments, over=over, **keywords)
        elif self.over:
            raise ModelError("--samples and --over each choose the parameter sets; give one of them")
        else:
            keywords |= {"samples": self.samples, "indices": self.indices}
            result = spread.uncertainty(verb, self.model, *arguments, **keywords)
        self.output.deliver(result)


def verb_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command MODEL and the shared options. It receives them as one `Request`, then its own."""

    @functools.wraps(command)
    def run(output: Output, over: tuple[str, ...], samples: int | None, no_indices: bool, **given: Any) -> None:
        options = {name: given.pop(name) for name in ("device", "precision", "checkpoint", "scheduler")}
        keep_compiled_programs()
        source = Source.taken_from(given, *["over"] * any(map(os.path.isfile, over)))
        if source.kernel_file:
            note_input(source.kernel_file)
        if options["checkpoint"]:
            note_input(os.path.join(options["checkpoint"], "checkpoint.json"))
        command(Request(source.model(), over, samples, not no_indices, options, source.files, output), **given)

    return with_options(SOURCE_OPTIONS, output_options(with_options([*_SWEEP_OPTIONS, *MATRIX_OPTIONS], run)))

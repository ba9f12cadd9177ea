"""The options that every verb shares, and the path from them to a printed answer."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import spread
from spread._cli.output import Output, output_options, with_options
from spread._cli.sources import SOURCE_OPTIONS, Source
from spread._errors import ModelError

if TYPE_CHECKING:
    import xarray as xr

_SWEEP_OPTIONS = [
    click.option(
        "--over",
        multiple=True,
        metavar="NAME=VALUES",
        help="Sweep: a,b,c or start:stop:step or log:start:stop:count, or a table of sets. Repeat for a product.",
    ),
    click.option("--samples", type=int, metavar="N", help="Draw N sets from [uncertainty], and summarise."),
    click.option("--device", metavar="cpu|gpu", help="By default, a GPU if JAX has one."),
    click.option(
        "--precision", type=click.Choice(["float64", "float32"]), default="float64", help="By default, float64."
    ),
    click.option("--checkpoint", metavar="DIR", help="Keep finished chunks here, and carry on from them."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
]


@dataclass(frozen=True)
class Request:
    model: "spread.Model"
    over: tuple[str, ...]
    samples: int | None
    options: dict[str, Any]
    output: Output

    def answer(self, verb: Callable[..., "xr.Dataset"], *arguments: Any, **keywords: Any) -> None:
        from spread._cli.designs import read_over

        keywords |= self.options | {"progress": True}
        if self.samples is None:
            over = read_over(self.over, self.model.to_dict().get("parameters", {})) if self.over else None
            result = verb(self.model, *arguments, over=over, **keywords)
        elif self.over:
            raise ModelError("--samples and --over each choose the parameter sets; give one of them")
        else:
            result = spread.uncertainty(verb, self.model, *arguments, samples=self.samples, **keywords)
        self.output.deliver(result)


def verb_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command MODEL and the shared options. It receives them as one `Request`, then its own."""

    @functools.wraps(command)
    def run(output: Output, over: tuple[str, ...], samples: int | None, **given: Any) -> None:
        options = {name: given.pop(name) for name in ("device", "precision", "checkpoint", "scheduler")}
        keep_compiled_programs()
        command(Request(Source.taken_from(given).model(), over, samples, options, output), **given)

    return with_options([*SOURCE_OPTIONS, *_SWEEP_OPTIONS], output_options(run))


def keep_compiled_programs() -> None:
    """Turn on JAX's cache on disk. The process is the command's own, so no caller's setting is changed."""
    import jax
    import platformdirs

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = platformdirs.user_cache_path("spread") / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

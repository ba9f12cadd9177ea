"""`spread fit`, `spread observed-speed` and `spread fit-parameters`."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

import spread
from spread._cli.cache import keep_compiled_programs
from spread._cli.file_options import COLUMN_OPTIONS, FILE_OPTIONS, DataFiles
from spread._cli.output import Output, output_options, with_options
from spread._cli.sources import SOURCE_OPTIONS, Source
from spread._cli.usage import Command
from spread._errors import ModelError
from spread._sweep.progress import running_clock

if TYPE_CHECKING:
    import pandas as pd

_SURVEY_OPTIONS = [
    click.option("--time", metavar="NAME", help="The column of times, years or dates."),
    click.option("--level", type=float, default=0.95, help="The confidence level; by default, 0.95."),
]


def _reads_a_table(*options: Callable[[Any], Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command `options`, then FILE with the options that say how to read it, and those for output."""
    file = click.argument("path", metavar="FILE")
    return lambda command: with_options([*options, file, *FILE_OPTIONS], output_options(command))


def _table(path: str, files: DataFiles, expected: Iterable[str | None]) -> "pd.DataFrame":
    with files.reading("table") as options:
        return spread.read_table(path, filter(None, expected), **options)


def _split(texts: Iterable[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",") if word.strip()]


@click.command(cls=Command)
@click.option("--families", multiple=True, metavar="NAME", help="Fit only these, such as gamma,wald.")
@_reads_a_table(*COLUMN_OPTIONS)
def fit(
    output: Output, path: str, families: tuple[str, ...], column: str | None, counts: str | None, **given: Any
) -> None:
    """Fit dispersal kernels to the distances in FILE."""
    files = DataFiles.taken_from(given, "table")
    keys = {"file": path.replace("\\", "/"), **files.keys("table"), "column": column, "counts": counts}
    file = {key: value for key, value in keys.items() if value is not None}
    table = _table(path, files, (column, counts))
    with running_clock("fitting"):
        fitted = spread.fit_kernels(table, families=_split(families), column=column, counts=counts, file=file)
    output.deliver(fitted)


@click.command(cls=Command)
@click.option("--column", multiple=True, metavar="NAME", help="A column of edges; by default, all numbers.")
@click.option("--area/--no-area", default=None, help="Whether they are areas; by default, as the headers say.")
@_reads_a_table(*_SURVEY_OPTIONS)
def observed_speed(
    output: Output, path: str, column: tuple[str, ...], area: bool | None, time: str | None, level: float, **given: Any
) -> None:
    """Speed of a range edge, from the surveys in FILE."""
    table = _table(path, DataFiles.taken_from(given, "table"), (time, *column) if column else ())
    output.deliver(spread.observed_speed(table, time=time, column=column, area=area, level=level))


@click.command(cls=Command)
@click.option(
    "--parameters", "chosen", multiple=True, required=True, metavar="NAME[=LOW:HIGH]", help="Parameters to fit, as r,K."
)
@click.option("--start", metavar="TIME", help="The year, date or time at which the model starts.")
@click.option("--noise", default="normal", metavar="normal|lognormal", help="How observed densities scatter.")
@click.option("--device", metavar="cpu|gpu", help="By default, a GPU if JAX has one.")
@_reads_a_table(*SOURCE_OPTIONS, *_SURVEY_OPTIONS)
def fit_parameters(output: Output, path: str, chosen: tuple[str, ...], **given: Any) -> None:
    """Fit parameters of MODEL to the surveys in FILE."""
    keep_compiled_programs()
    source = Source.taken_from(given, "table")
    model, ranges = source.model(), dict(map(_range, _split(chosen)))
    table = _table(path, source.files, (given["time"], "time", "x", "y", "front", "total", *model.stages))
    with running_clock("fitting"):
        fitted = spread.fit_parameters(model, table, ranges, **given)
    output.deliver(fitted)


def _range(text: str) -> tuple[str, tuple[float, float] | None]:
    name, equals, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":")) if equals else (0, 0)
    except ValueError:
        raise ModelError(
            f"--parameters {text}: expected NAME or NAME=LOW:HIGH; --set gives the value to start from"
        ) from None
    return name.strip(), (low, high) if equals else None


COMMANDS = [fit, observed_speed, fit_parameters]

"""`--json`, `--out` and `--plot`: where an answer goes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import spread

if TYPE_CHECKING:
    import xarray as xr

_OUTPUT_OPTIONS = [
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of tables."),
    click.option("--out", metavar="FILE", help="Save the result: .csv, .nc or .json (a map: .tif)."),
    click.option("--plot", metavar="FILE", help="Save a figure: .png, .pdf or .svg (an animation: .gif)."),
]


@dataclass(frozen=True)
class Output:
    as_json: bool
    out: str | None
    plot: str | None

    def check(self) -> None:
        """Refuse a path that cannot be written, before the work starts."""
        from spread._io.destinations import FIGURE_SUFFIXES, RESULT_SUFFIXES, check_destination

        for path, suffixes in ((self.out, RESULT_SUFFIXES), (self.plot, FIGURE_SUFFIXES)):
            if path is not None:
                check_destination(path, suffixes)

    def deliver(self, result: "xr.Dataset") -> None:
        from spread._cli.report import report
        from spread._io.json_text import as_json

        try:
            if self.out:
                spread.save(result, self.out)
                click.echo(f"Saved {self.out}", err=True)
        finally:
            click.echo(as_json(result) if self.as_json else report(result))
        if self.plot:
            spread.plot(result, self.plot)
            click.echo(f"Saved {self.plot}", err=True)


def with_options(options: Sequence[Callable[[Any], Any]], command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(options):
        command = option(command)
    return command


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the output options. It receives them, already checked, as one `Output` before its own."""

    @functools.wraps(command)
    def run(as_json: bool, out: str | None, plot: str | None, **given: Any) -> None:
        output = Output(as_json, out, plot)
        output.check()
        command(output, **given)

    return with_options(_OUTPUT_OPTIONS, run)

"""`--json`, `--out` and `--plot`: where an answer goes."""

import functools
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import spread
from spread._cli.usage import options_under
from spread._errors import ModelError, import_extra

if TYPE_CHECKING:
    import xarray as xr

_option = options_under("Output")
_OUTPUT_OPTIONS = [
    _option("--json", "as_json", is_flag=True, help="Print JSON in place of tables."),
    _option("--out", metavar="FILE", help="Save the result: .csv, .nc or .json (a map: .tif)."),
    _option("--plot", metavar="FILE", help="Save a figure: .png, .pdf or .svg (an animation: .gif)."),
]


@dataclass(frozen=True)
class Output:
    as_json: bool
    out: str | None
    plot: str | None

    def check(self) -> None:
        """Refuse a path that cannot be written, before the work starts."""
        from spread._io.destinations import FIGURE_SUFFIXES, MAP_SUFFIXES, RESULT_SUFFIXES, check_destination

        if self.plot is not None:
            check_destination(self.plot, FIGURE_SUFFIXES)
        if self.out is not None and check_destination(self.out, RESULT_SUFFIXES).suffix.lower() in MAP_SUFFIXES:
            import_extra("rasterio", "gis", "saving a map")

    def spare(self, inputs: Iterable[object]) -> None:
        """Refuse to save over any file that is named among a command's `inputs`."""
        for given in inputs:
            if isinstance(given, tuple):
                self.spare(given)
            elif self.out and isinstance(given, str | os.PathLike) and _is_same_file(self.out, given):
                raise ModelError(f"--out {self.out}: this command reads that file; choose another name")

    def deliver(self, result: "xr.Dataset") -> None:
        """Save first, so that a closed pipe loses nothing; print even if that fails."""
        try:
            if self.out:
                spread.save(result, self.out)
                click.echo(f"Saved {self.out}{_what_is_left_out(result, self.out)}", err=True)
            if self.plot:
                spread.plot(result, self.plot)
                click.echo(f"Saved {self.plot}", err=True)
        except Exception:
            self._print(result)
            raise
        self._print(result)

    def _print(self, result: "xr.Dataset") -> None:
        from spread._cli.report import report
        from spread._io.json_text import json_pieces

        for piece in json_pieces(result) if self.as_json else [report(result) + "\n"]:
            click.echo(piece, nl=False)


def _is_same_file(one: "str | os.PathLike[str]", other: "str | os.PathLike[str]") -> bool:
    return os.path.isfile(one) and os.path.isfile(other) and os.path.samefile(one, other)


def _what_is_left_out(result: "xr.Dataset", path: str) -> str:
    from spread._io.csv_layout import csv_layout

    names = csv_layout(result).left_out if path.lower().endswith(".csv") else []
    return f" (without {', '.join(names)}, which a .nc file would hold)" if names else ""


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
        output.spare(given.values())
        command(output, **given)

    return with_options(_OUTPUT_OPTIONS, run)

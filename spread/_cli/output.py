"""`--json`, `--out` and `--plot`: where an answer goes."""

import functools
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import spread
from spread._cli.usage import options_under
from spread._errors import ModelError, import_extra
from spread._files import UnwritableError
from spread._io.inputs import is_same_file, note_input, reserving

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
        if self.out and self.plot and is_same_file(self.out, self.plot):
            raise ModelError(f"--out {self.out} and --plot {self.plot} are one file; choose another name for one")

    def deliver(self, result: "xr.Dataset") -> None:
        """Save, draw and print, each even if another fails. Saving is first, so a closed pipe loses nothing."""
        save, draw = functools.partial(spread.save, result), lambda path: spread.plot(result, path)
        failures: list[Exception] = []
        is_saved = self.out and _write(save, self.out, "result", failures, lambda at: _what_is_left_out(result, at))
        if self.out and not is_saved:
            _rescue_whole(save, self.out)
        if self.plot and not _write(draw, self.plot, "figure", failures) and not self.out:
            _rescue_whole(save, self.plot)
        self._print(result)
        for failure in failures[:-1]:
            click.echo(f"spread: {failure}", err=True)
        if failures:
            raise failures[-1]

    def _print(self, result: "xr.Dataset") -> None:
        from spread._cli.report import report
        from spread._io.results.json_text import json_pieces

        for piece in json_pieces(result) if self.as_json else [report(result) + "\n"]:
            click.echo(piece, nl=False)


def _write(
    write: Callable[[Any], object],
    path: str,
    what: str,
    failures: list[Exception],
    remark: Callable[[str], str] = lambda path: "",
) -> bool:
    """Whether it was written, to `path` or to a fallback folder. A failure is added to `failures`."""
    try:
        write(path)
    except Exception as failure:
        failures.append(failure)
        fallback = _write_elsewhere(write, path, Path(path).suffix) if isinstance(failure, UnwritableError) else None
        if fallback:
            click.echo(f"Saved the {what} as {fallback} instead{remark(path)}", err=True)
        return fallback is not None
    click.echo(f"Saved {path}{remark(path)}", err=True)
    return True


def _rescue_whole(save: Callable[[Any], object], intended: str) -> None:
    fallback = _write_elsewhere(save, intended, ".nc")
    click.echo(f"Saved the result as {fallback} instead" if fallback else "No folder could take the result", err=True)


def _note_files_among(arguments: Iterable[object]) -> None:
    for given in arguments:
        if isinstance(given, tuple):
            _note_files_among(given)
        elif isinstance(given, str | os.PathLike) and os.path.isfile(os.path.expanduser(given)):
            note_input(given)


def _what_is_left_out(result: "xr.Dataset", path: str) -> str:
    from spread._io.results.csv_text import csv_layout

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
        with reserving({option: path for option, path in (("--out", out), ("--plot", plot)) if path}):
            _note_files_among(given.values())
            output.check()
            command(output, **given)

    return with_options(_OUTPUT_OPTIONS, run)


def _write_elsewhere(write: Callable[[Path], object], intended: str, suffix: str) -> Path | None:
    """Write under a new name, in the first folder that takes it. None if none does."""
    path = Path(os.path.expanduser(intended))
    name = f"{path.stem[:40]}-rescued-{uuid.uuid4().hex[:8]}{suffix}"
    for folder in (lambda: path.absolute().parent, os.getcwd, tempfile.gettempdir, lambda: os.path.expanduser("~")):
        try:
            write(fallback := Path(folder(), name))
        except (UnwritableError, OSError):  # the working folder itself may be gone
            continue
        except Exception:  # no other folder would help, and the first failure is the one to report
            return None
        return fallback
    return None

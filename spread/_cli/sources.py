"""From MODEL and the options that change it to a model."""

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import click

import spread
from spread._cli.file_options import COLUMN_OPTIONS, FILE_OPTIONS, DataFiles
from spread._cli.usage import options_under
from spread._errors import ModelError, notices

SOURCE_OPTIONS = [
    click.argument("name", metavar="MODEL"),
    click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Change a parameter. Repeat for more."),
    click.option("--seed", type=int, metavar="N", help="Fix what is drawn at random."),
]
_option = options_under("For a MODEL that is only a matrix")
MATRIX_OPTIONS = [
    _option("--kernel", metavar="TYPE:VALUES", help="Dispersal for a matrix: laplace:15, or gamma:distances.csv."),
    _option("--disperses", multiple=True, metavar="'FROM->TO'", help="The entries that move; * is any stage."),
    _option("--units", metavar="m/year", help="The units of distance and of one step, to label results."),
    _option("--transpose/--no-transpose", default=None, help="Whether the matrix file's rows are 'from'."),
    *COLUMN_OPTIONS,
    *FILE_OPTIONS,
]


@dataclass(frozen=True)
class Source:
    files: DataFiles
    name: str
    settings: tuple[str, ...]
    seed: int | None
    kernel: str | None = None
    disperses: tuple[str, ...] = ()
    units: str | None = None
    transpose: bool | None = None
    column: str | None = None
    counts: str | None = None

    @classmethod
    def taken_from(cls, given: dict[str, Any], *other_files: str) -> "Source":
        """Remove the values of this module's options from a command's keywords."""
        from spread._io.scenarios.load import holds_a_matrix

        roles = ["matrix"] * holds_a_matrix(Path(given["name"])) + list(other_files)
        roles += ["kernel"] * _names_a_file(given.get("kernel"))
        files = DataFiles.taken_from(given, *roles)
        return cls(files, **{field.name: given.pop(field.name) for field in fields(cls) if field.name in given})

    @property
    def kernel_file(self) -> str:
        return (self.kernel or "").partition(":")[2].strip()

    def model(self) -> "spread.Model":
        self._refuse_inapplicable_options()
        model = self._matrix() if "matrix" in self.files.roles else spread.load(self.name)
        if self.units is not None:
            distance, slash, time = (part.strip() for part in self.units.partition("/"))
            if not (distance and slash and time):
                raise ModelError(f"--units {self.units}: expected DISTANCE/TIME, as in --units m/year")
            model = model.replace(units={"distance": distance, "time": time})
        if self.kernel is not None:
            from spread._cli.dispersal import with_dispersal

            model = with_dispersal(
                model, self.kernel, self.disperses, self.files, column=self.column, counts=self.counts
            )
        if self.seed is not None:
            model = model.replace(run={"seed": self.seed})
        return _with_settings(model, self.settings) if self.settings else model

    def _refuse_inapplicable_options(self) -> None:
        if self.disperses and self.kernel is None:
            raise ModelError("--disperses: say how far they move too, as --kernel laplace:15")
        if self.transpose is not None and "matrix" not in self.files.roles:
            raise ModelError(
                "--transpose: MODEL is no matrix file; in a scenario, write { file = ..., transpose = true }"
            )
        if (self.column or self.counts) and "kernel" not in self.files.roles:
            raise ModelError("--column and --counts are for --kernel TYPE:FILE; in a scenario, write them beside file")

    def _matrix(self) -> "spread.Model":
        from spread._io.scenarios.load import matrix_model

        return matrix_model(Path(self.name), transpose=self.transpose, **self.files.keys("matrix"))


def _names_a_file(kernel: str | None) -> bool:
    given = (kernel or "").partition(":")[2].strip()
    return os.path.isfile(given) or bool(re.search(r"\.[A-Za-z]{3,4}$", given))


def _with_settings(model: "spread.Model", settings: tuple[str, ...]) -> "spread.Model":
    """A parameter that is set is known, so `--samples` does not draw it."""
    from spread._model.sections.uncertainty import drawn_parameters

    values = dict(map(_setting, settings))
    known = {name: None for name, drawn in drawn_parameters(model._structure).items() if values.keys() & set(drawn)}
    for text in settings:
        _check_comma_list(text, model)
    model = model.with_parameters(**values)
    for name in known.keys() - values.keys():
        click.echo(f"--set fixes the kernel {name!r}, so it is not bootstrapped", err=True)
    return model.replace(uncertainty=known) if known else model


def _check_comma_list(text: str, model: "spread.Model") -> None:
    """A list gives one value per patch or cell. Warn or refuse if a decimal comma or a sweep was probably meant."""
    (name, values), structure = _setting(text), model._structure
    patches, space = structure.scenario.patches, structure.scenario.space
    if not isinstance(values, list) or "[" in text or name not in structure.scenario.parameters:
        return
    is_expected = patches.size == len(values) if patches else name in structure.maps
    if re.search(r"=\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?\s*$", text):
        remedy = f"if that is a decimal comma, write --set {text.replace(',', '.')}"
        if not is_expected:
            raise ModelError(f"--set {text}: expected one number; {remedy}, or to try both, --over {text}")
        notices.warning(f"--set {text} was read as two values; {remedy}")
    elif not (patches or is_expected):
        remedy = f"to try each value in turn, write --over {text}"
        if space and space.bounds is not None:
            raise ModelError(f"--set {text}: expected one number; {remedy}")
        notices.warning(f"--set {text} was read as a map of {len(values)} cells; {remedy}")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ModelError(f"--set {text}: expected NAME=VALUE, as in --set diapause=0.8")
    if re.search(r",\s*\w+\s*=(?!=)", value):
        raise ModelError(f"--set {text}: give each parameter its own --set")
    if "," in value and "(" not in value:
        return name, value.strip("[]").split(",")
    return name, value

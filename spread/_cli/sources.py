"""From MODEL and `--set` to a model."""

from dataclasses import dataclass, fields
from typing import Any

import click

import spread
from spread._errors import ModelError

SOURCE_OPTIONS = [
    click.argument("name", metavar="MODEL"),
    click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Change a parameter."),
]


@dataclass(frozen=True)
class Source:
    name: str
    settings: tuple[str, ...]

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> "Source":
        """Remove the values of `SOURCE_OPTIONS` from a command's keywords."""
        return cls(**{field.name: given.pop(field.name) for field in fields(cls)})

    def model(self) -> "spread.Model":
        model = spread.load(self.name)
        values = dict(map(_setting, self.settings))
        return model.with_parameters(**values) if values else model


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ModelError(f"--set {text}: expected NAME=VALUE, as in --set diapause=0.8")
    if "," in value and "(" not in value:
        return name, value.strip("[]").split(",")
    return name, value

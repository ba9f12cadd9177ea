"""How a command explains itself: its options under headings, and advice on the usual slips."""

import functools
from collections.abc import Callable
from typing import Any

import click

_OWN = "Options"


class _Option(click.Option):
    def __init__(self, *arguments: Any, heading: str, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.heading = heading


def options_under(heading: str) -> Callable[..., Any]:
    """A `click.option` for options that many commands share."""
    return functools.partial(click.option, cls=_Option, heading=heading)


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {_OWN: []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "heading", _OWN), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            is_stray = "extra argument" in error.message and "=" in error.message
            if is_stray and any("--set" in parameter.opts for parameter in self.params):
                advice = "Each NAME=VALUE has no spaces, and its own --set or --over."
                raise click.UsageError(f"{error.message}. {advice}", ctx) from None
            raise

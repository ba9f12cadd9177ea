"""`spread equilibria`, `spread threshold` and `spread branches`."""

from collections.abc import Callable

import click

import spread
from spread._cli.output import with_options
from spread._cli.request import Request, verb_options
from spread._cli.usage import Command

_RANGE = [
    click.argument("parameter", metavar="NAME"),
    click.argument("start", type=float),
    click.argument("stop", type=float),
]


def _along_a_parameter(command: Callable[..., None]) -> click.Command:
    # Otherwise a negative START or STOP would be taken for an option.
    as_command = click.command(cls=Command, context_settings={"ignore_unknown_options": True})
    return as_command(verb_options(with_options(_RANGE, command)))


@click.command(cls=Command)
@verb_options
def equilibria(request: Request) -> None:
    """Fixed points and periodic orbits, stable or not."""
    request.answer(spread.equilibria)


@_along_a_parameter
def threshold(request: Request, parameter: str, start: float, stop: float) -> None:
    """Where the attractor vanishes or loses stability.

    The parameter NAME goes from START to STOP, which may be the lower. The attractor is the one that the initial
    state reaches at START. For a life cycle in a bounded habitat, this is where a small population just persists.
    """
    request.answer(spread.threshold, parameter, (start, stop))


@_along_a_parameter
def branches(request: Request, parameter: str, start: float, stop: float) -> None:
    """The bifurcation diagram: stable and unstable branches.

    The parameter NAME goes from START to STOP. The table lists the bifurcations; --plot and --out give the branches.
    """
    request.answer(spread.branches, parameter, (start, stop))


COMMANDS = [equilibria, threshold, branches]

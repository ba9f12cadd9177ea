"""`spread speed` and `spread simulate`."""

from typing import Any

import click

import spread
from spread._cli.request import Request, verb_options

_FRAMES_FOR_A_FIGURE = 130


@click.command()
@verb_options
@click.option("--sensitivities", is_flag=True, help="Add sensitivities and elasticities.")
def speed(request: Request, sensitivities: bool) -> None:
    """Invasion speed and growth rate, without simulating."""
    request.answer(spread.speed, sensitivities=sensitivities)


@click.command()
@verb_options
@click.option("--steps", type=int, help="Length of a discrete-time run.")
@click.option("--duration", type=float, help="Length of a continuous-time run.")
@click.option("--save-every", type=float, help="Keep the densities at this interval.")
@click.option("--method", help="Force a numerical method.")
def simulate(request: Request, **run: Any) -> None:
    """Run a model forward: densities, the front and its speed."""
    request.answer(spread.simulate, **run)


COMMANDS = [speed, simulate]

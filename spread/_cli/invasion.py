"""`spread speed` and `spread simulate`."""

from typing import Any

import click

import spread
from spread._cli.request import Request, verb_options
from spread._cli.usage import Command

_FRAMES_PER_MAP, _FRAMES_PER_ANIMATION = 130, 40


@click.command(cls=Command)
@verb_options
@click.option("--sensitivities", is_flag=True, help="Add sensitivities and elasticities.")
def speed(request: Request, sensitivities: bool) -> None:
    """Invasion speed and growth rate, without simulating."""
    request.answer(spread.speed, sensitivities=sensitivities or request.is_plain_matrix)


@click.command(cls=Command)
@verb_options
@click.option("--steps", type=int, metavar="N", help="Length of a discrete-time run.")
@click.option("--duration", type=float, metavar="TIME", help="Length of a continuous-time run.")
@click.option("--save-every", type=float, metavar="TIME", help="Keep the densities at this interval.")
@click.option("--method", metavar="NAME", help="Force a numerical method.")
def simulate(request: Request, **run: Any) -> None:
    """Run a model forward: densities, the front and its speed."""
    if run["save_every"] is None:
        run["save_every"] = _interval_for_figure(request, run["steps"])
    request.answer(spread.simulate, **run)


def _interval_for_figure(request: Request, steps: int | None) -> int | None:
    """The `save_every` that the requested figure needs, if any.

    It also thins `front`, so a run on a line saves for its space-time map only if the figure is the only output.
    """

    structure, output = request.model._structure, request.output
    declared = structure.scenario.run
    if not output.plot or request.over or request.samples or declared.save_every or declared.save_at:
        return None
    if not (structure.traits.time == "discrete" and structure.traits.has_grid and (steps := steps or declared.steps)):
        return None
    if output.plot.lower().endswith(".gif"):
        return -(-steps // _FRAMES_PER_ANIMATION)
    return None if structure.axes == 2 or output.out or output.as_json else -(-steps // _FRAMES_PER_MAP)


COMMANDS = [speed, simulate]

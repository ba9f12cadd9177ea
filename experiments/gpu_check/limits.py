"""A program's main loop, and the limits that it must keep to."""

from collections.abc import Iterator
from typing import NamedTuple

from experiments.gpu_check.loops import Loop

LEAST_ATTEMPTS_PER_WAIT = 8
LEAST_MEMORY_RATIO, MOST_MEMORY_RATIO = 1.0, 2.5


class Turn(NamedTuple):
    """The cost of one step of a life cycle, attempt of the integrator, or iteration of a search."""

    launches: float
    waits: float
    bytes: float

    @classmethod
    def of(cls, loop: Loop, repeats: float = 1) -> "Turn":
        """`repeats` is how many of them one turn of the loop holds."""
        return cls(loop.launches / repeats, loop.waits / repeats, loop.bytes / repeats)


def life_cycle_step(program: Loop, steps: int) -> Turn:
    loop = program.heaviest
    if loop.turns is None:
        return Turn.of(loop)
    if loop.turns < steps and loop.inner and loop.heaviest.turns is None:  # the steps from one saved time to the next
        return Turn.of(loop.heaviest)
    return Turn.of(loop, max(steps / loop.turns, 1))


def integrator_attempt(program: Loop) -> Turn:
    """The attempts between two readings of the flag are an inner loop of known count, which does most of the work."""
    loop = program.heaviest
    blocks = [inner.turns for inner in loop.inner if inner.turns and 2 * inner.turns * inner.bytes > loop.bytes]
    return Turn.of(loop, max(blocks, default=1))


def search_iteration(program: Loop) -> Turn:
    """Or the whole program, if it has no loop."""
    return Turn.of(program.heaviest if program.inner else program)


def broken_limits(
    kind: str, turn: Turn, most_launches: int | None, memory_ratio: float, set_off_alarm: bool
) -> Iterator[str]:
    if kind == "step" and turn.waits:
        yield "a step has a conditional or a loop of unknown count"
    if kind == "attempt" and turn.waits > 1 / LEAST_ATTEMPTS_PER_WAIT:
        yield f"the host reads a flag, of a loop or a conditional, more than once in {LEAST_ATTEMPTS_PER_WAIT} attempts"
    if most_launches is not None and turn.launches > most_launches:
        yield f"a step takes over {most_launches} launches"
    if set_off_alarm:
        yield "XLA's alarm for slow constant folding went off"
    if not LEAST_MEMORY_RATIO <= memory_ratio <= MOST_MEMORY_RATIO:
        yield (
            f"the job's working_bytes + result_bytes is {memory_ratio:.2f} times the compiler's memory, "
            f"not {LEAST_MEMORY_RATIO:g} to {MOST_MEMORY_RATIO:g}"
        )

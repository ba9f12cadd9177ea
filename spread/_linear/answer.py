"""From what a linear solver finds to the variables of `speed`: the status, the numbers withheld, and elasticities."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spread._status import Status

_SPEEDS = ("speed", "speed_left", "speed_error")


class LinearAnswer(NamedTuple):
    """A solver's numbers and flags. Each is a scalar for one set, or an array (sets,), in NumPy or JAX.

    The flags are listed by rank: the first that is not at its default decides the status. A solver may leave out
    those that it cannot raise, and those that rank below one that it has raised.
    """

    # Any of speed, speed_left, speed_error, decay_rate, growth_rate and growth_rate_error.
    numbers: Mapping[str, Any]
    valid: Any = True
    allee: Any = False
    growth_in_doubt: Any = False  # it is not certain whether the population grows
    grows: Any = True
    has_one_speed: Any = True  # false on a habitat that varies without repeating
    fat_tailed: Any = False
    speed_in_doubt: Any = False


def speed_variables(answer: LinearAnswer, xp: Any) -> dict[str, Any]:
    """The status and the numbers, with `xp` either `numpy` or `jax.numpy`.

    A speed is 0 without growth, and NaN if the status puts it in doubt. The growth rate is kept for any valid set,
    so a solver that cannot find it must give NaN.
    """
    status = xp.where(answer.speed_in_doubt, Status.NOT_CONVERGED, Status.OK)
    for flag, usual, overriding in (
        (answer.fat_tailed, False, Status.ACCELERATING),
        (answer.has_one_speed, True, Status.NOT_FOUND),
        (answer.grows, True, Status.NO_GROWTH),
        (answer.growth_in_doubt, False, Status.NOT_CONVERGED),
        (answer.allee, False, Status.ALLEE),
        (answer.valid, True, Status.INVALID),
    ):
        if flag is not usual:  # a flag that was left out adds nothing to a compiled program
            status = xp.where(flag, status, overriding) if usual else xp.where(flag, overriding, status)
    has_speed = (status == Status.OK) | (status == Status.ACCELERATING)
    without_speed = xp.where(status == Status.NO_GROWTH, 0, xp.nan)

    def reported(name: str, number: Any) -> Any:
        if name in _SPEEDS:
            return xp.where(has_speed, number, without_speed)
        return xp.where(has_speed if name == "decay_rate" else answer.valid, number, xp.nan)

    return {name: reported(name, number) for name, number in answer.numbers.items()} | {"status": status.astype("int8")}


def with_elasticities(
    sensitivities: Mapping[str, Any],
    variables: Mapping[str, Any],
    xp: Any,
    *,
    parameters: Any,
    entries: Any = None,
    is_absent: Any = False,
) -> dict[str, Any]:
    """Add to each sensitivity dy/dp its elasticity (p / y)·dy/dp, where y is the speed or the growth rate.

    `variables` are those of `speed_variables`. `parameters` is (parameter, sets) and `entries` is (to, from, sets).
    An entry that `is_absent` has an elasticity of 0, even where it has no sensitivity.
    """
    speed = xp.where(variables["status"] == Status.OK, variables["speed"], xp.nan)
    arrays = dict(sensitivities)
    for name, slope in sensitivities.items():
        change = xp.where(is_absent, 0, slope * entries) if "matrix" in name else slope * parameters
        quantity = variables["growth_rate"] if name.startswith("growth") else speed
        arrays[name.replace("sensitivity", "elasticity")] = change / quantity
    return arrays

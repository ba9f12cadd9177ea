"""What became of each parameter set."""

from enum import IntEnum


class Status(IntEnum):
    """The `status` of a result, one a parameter set. The numbers are stored in files and never change."""

    OK = 0
    NO_GROWTH = 1
    ACCELERATING = 2
    ALLEE = 3
    HIT_BOUNDARY = 4
    BLOW_UP = 5
    NOT_CONVERGED = 6
    NOT_FOUND = 7
    INVALID = 8

    @property
    def advice(self) -> str:
        """What the status means, and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "the numbers can be used",
    Status.NO_GROWTH: "the population does not grow, so it does not invade",
    Status.ACCELERATING: "the front gets ever faster, as under a fat-tailed kernel, so it has no one speed",
    Status.ALLEE: "a rate rises with density, so the low-density speed is not the answer; simulate",
    Status.HIT_BOUNDARY: "the front reached the domain's edge; widen it, shorten the run, or start from a release",
    Status.BLOW_UP: "density grew past any number; add density dependence or shorten the run",
    Status.NOT_CONVERGED: "the answer did not settle; try a longer run, a finer grid or another method",
    Status.NOT_FOUND: "what was sought is not there; widen the range, or for a front lower its threshold",
    Status.INVALID: "a rate or a kernel parameter is negative or not a number in this set",
}

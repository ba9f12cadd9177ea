"""What became of each parameter set."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of one parameter set: the values of a result's `status` variable.

    A set that fails does not stop a sweep, so check the status before using its numbers. The integers are stored in
    files and never change.

    Parameters
    ----------
    value : int
        The integer that a result holds.

    Attributes
    ----------
    OK : 0
        The numbers can be used.
    NO_GROWTH : 1
        The population does not grow, so it does not invade.
    ACCELERATING : 2
        The front keeps getting faster, as under a fat-tailed kernel, so it has no constant speed.
    ALLEE : 3
        A rate rises with density, so the linear speed need not be the true one.
    HIT_BOUNDARY : 4
        The front reached the edge of the domain.
    BLOW_UP : 5
        Density grew without bound.
    NOT_CONVERGED : 6
        The numerical method did not reach its tolerance.
    NOT_FOUND : 7
        What was sought, such as a threshold or a front, is not in the range that was searched.
    INVALID : 8
        The set breaks a requirement of the model, as a negative rate does.

    Examples
    --------
    >>> import spread
    >>> spread.Status(1).name
    'NO_GROWTH'
    >>> spread.Status.OK == 0
    True
    """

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
        """What the status means, and what to do about it.

        Returns
        -------
        str
            One line of text.

        Examples
        --------
        >>> import spread
        >>> spread.Status.BLOW_UP.advice
        'density grew past any number; add density dependence or shorten the run'
        """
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

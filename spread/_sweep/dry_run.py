"""Planning a verb without running it, so that its program can be inspected for a device that is not here."""

from collections.abc import Callable, Mapping
from typing import Any

from spread._sweep.design import Design
from spread._sweep.job import Job


class DryRun:
    """Stands in for a scheduler. As for a cluster, the verb then plans for the device that is named."""


class Planned(Exception):
    """Ends a dry run, and carries what the runner was given."""

    def __init__(self, job: Job, design: Design, shared: Mapping[str, Any]) -> None:
        super().__init__("a dry run has no result")
        self.job, self.design, self.shared = job, design, shared


def plan(verb: Callable[..., Any], *arguments: Any, **options: Any) -> Planned:
    """The job that this call of a verb would run."""
    try:
        verb(*arguments, **options, scheduler=DryRun())
    except Planned as planned:
        return planned
    raise ValueError(f"{verb.__name__} ran no job")

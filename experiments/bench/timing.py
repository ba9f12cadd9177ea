"""What benchmarks share: the timer, and the row that they report.

ours, theirs = timed(lambda: spread.speed(model, over=over).speed.values), timed(scipy_loop)
Row.of("1,000 speeds", ours, "SciPy loop", theirs, target=5)
"""

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

HEADS = ("job", "spread", "compiling", "peer", "its figure", "ratio", "target", "verdict", "answers differ by", "note")


class Timing(NamedTuple):
    seconds: float  # the best run after the first
    compiling: float  # what the first run took beyond that
    answer: Any

    def scaled(self, factor: float) -> "Timing":
        """For a loop that was timed on a sample of the sets."""
        return self._replace(seconds=self.seconds * factor)


def timed(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """Run `work` once to compile it, and `repeats` more times. With no repeats, the first run counts."""
    import jax

    durations = []
    for _ in range(1 + repeats):
        answer = None  # so that two answers are never in memory together
        start = time.perf_counter()
        answer = jax.block_until_ready(work())
        durations.append(time.perf_counter() - start)
    best = min(durations[1:] or durations)
    return Timing(best, max(durations[0] - best, 0), answer)


def relative_difference(ours: Any, theirs: Any) -> float:
    """The largest difference, over the largest of the peer's numbers. NaN on one side alone gives NaN."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    compared = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    if not compared.any():
        return 0.0
    return float(np.abs(ours[compared] - theirs[compared]).max() / np.abs(theirs[np.isfinite(theirs)]).max(initial=0))


@dataclass(frozen=True)
class Row:
    """One comparison. Less is better, so the ratio is the peer's figure over ours."""

    job: str
    ours: float | None
    peer: str = ""
    theirs: float | None = None
    target: float | None = None  # the least ratio that is good enough
    compiling: float | None = None  # seconds, and no part of `ours`
    difference: float | None = None  # between the two answers, relative
    unit: str = "s"
    note: str = ""

    @classmethod
    def of(cls, job: str, ours: Timing, peer: str, theirs: Timing, target: float | None = None, **fields: Any) -> Self:
        """The row of two timings. Unless a `difference` is given, their answers must be arrays of one shape."""
        if "difference" not in fields:
            fields["difference"] = relative_difference(ours.answer, theirs.answer)
        return cls(job, ours.seconds, peer, theirs.seconds, target, ours.compiling, **fields)

    @classmethod
    def of_scaling(cls, job: str, small: Timing, large: Timing) -> Self:
        """Whether ten times the work takes about ten times as long: no more than fifteen."""
        return cls(job, large.seconds, "10 × a tenth of it", 10 * small.seconds, 1 / 1.5, large.compiling)

    @property
    def ratio(self) -> float | None:
        return None if self.theirs is None or not self.ours else self.theirs / self.ours

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        return "met" if self.ratio is not None and self.ratio >= self.target else "MISSED"

    def cells(self) -> tuple[str, ...]:
        """In the order of `HEADS`."""
        ours, theirs = _figure(self.ours, self.unit), _figure(self.theirs, self.unit)
        ratios = _figure(self.ratio), _figure(self.target), self.verdict
        difference = "" if self.difference is None else f"{self.difference:.1e}"
        return self.job, ours, _figure(self.compiling, "s"), self.peer, theirs, *ratios, difference, self.note


def _figure(number: float | None, unit: str = "") -> str:
    if number is None:
        return ""
    return f"{number:,.0f} {unit}".strip() if number >= 100 else f"{number:.3g} {unit}".strip()


def rows_of(name: str, quick: bool) -> list[Row]:
    return importlib.import_module(f"experiments.bench.{name}").run(quick)

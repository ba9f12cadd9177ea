"""What `precision="float32"` costs in accuracy, and saves in time, for each verb."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

import spread
from experiments.bench.timing import Row, relative_difference, timed


def compared(job: str, variable: str, verb: Callable[..., xr.Dataset]) -> Row:
    """The difference is the largest over the sets that are OK in both precisions."""
    job = f"float32: {job}, `{variable}`"
    try:
        single = timed(partial(verb, precision="float32"), repeats=1)
    except spread.ModelError as refusal:
        return Row(job, None, note=f"refused: {refusal}")
    double = timed(verb, repeats=1)
    rough, exact = xr.align(single.answer, double.answer, join="outer")
    is_ok = (rough.status == spread.Status.OK) & (exact.status == spread.Status.OK)
    difference = relative_difference(rough[variable].where(is_ok), exact[variable].where(is_ok))
    note = (
        f"{int(is_ok.sum())} of {is_ok.size} sets OK in both; {int((rough.status != exact.status).sum())} change status"
    )
    return Row.of(job, single, "float64", double, difference=difference if is_ok.any() else None, note=note)


def run(quick: bool) -> list[Row]:
    def example(verb: Callable[..., xr.Dataset], name: str, *arguments: object, **keywords: object) -> partial:
        return partial(verb, spread.load(name), *arguments, **keywords)

    def spaced(low: float, high: float, count: int) -> np.ndarray:
        return np.linspace(low, high, 2 if quick else count)

    speed, simulate = partial(example, spread.speed), partial(example, spread.simulate)
    many, few = ({"diapause": spaced(0, 0.9, count)} for count in (10_000, 10))
    rates, periods = {"p": spaced(0.001, 0.03, 256)}, {"T": spaced(1, 5, 16)}
    jobs = [
        ("speed of triatomine", "speed", speed("triatomine", over=many)),
        ("speed of triatomine", "elasticity", speed("triatomine", over=few, sensitivities=True)),
        ("speed of seasons", "speed", speed("seasons")),
        ("speed of random_years", "speed", speed("random_years")),
        ("speed of fisher_kpp", "speed", speed("fisher_kpp")),
        ("simulate triatomine", "speed", simulate("triatomine", over=few)),
        ("simulate plane", "area", simulate("plane")),
        ("simulate fisher_kpp", "speed", simulate("fisher_kpp")),
        ("simulate five_patches", "final", simulate("five_patches", over=rates)),
        ("equilibria of pulsed_patch", "state", example(spread.equilibria, "pulsed_patch", over=periods)),
        (
            "threshold of five_patches",
            "threshold",
            example(spread.threshold, "five_patches", "p", (0.01, 0.03), over=periods),
        ),
        ("branches of pulsed_patch", "threshold", example(spread.branches, "pulsed_patch", "p", (0.1, 0.2))),
    ]
    return [compared(*job) for job in (jobs[:1] if quick else jobs)]

"""Invasion speeds: a million of three stages, and a thousand of a hundred stages."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import spread
from experiments.bench import speed_peers
from experiments.bench.timing import Row, Timing, relative_difference, timed

AGES = np.arange(100)
_SPEED_ALONE = "the peer is given its matrices, checks nothing, and returns the speed alone"
# The peak of this process alone: `getrusage` on Linux may report its parent's.
_PEAK_MEMORY = """
import pathlib, re, resource, sys, spread
from experiments.bench.speeds import triatomine_sets
result = spread.speed(spread.load("triatomine"), over=triatomine_sets(int(sys.argv[1])))
status = pathlib.Path("/proc/self/status")
found = status.exists() and re.search(r"VmHWM:\\s*(\\d+)", status.read_text())
print(1024 * int(found[1]) if found else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, result.nbytes)
"""


def triatomine_sets(count: int) -> dict[str, np.ndarray]:
    return {"diapause": np.linspace(0, 0.9, count // 1000), "lifetime_eggs": np.linspace(50, 500, 1000)}


def triatomine_matrices(over: dict[str, np.ndarray], rows: np.ndarray) -> speed_peers.Problems:
    values = spread.load("triatomine").parameters
    delays, eggs = over["diapause"][rows // 1000], over["lifetime_eggs"][rows % 1000]
    juvenile, resting, adult = (values[f"{stage}_survival"] for stage in ("juvenile", "diapause", "adult"))
    maturing = juvenile * values["maturation"]
    staying, flying = np.zeros((2, len(rows), 3, 3))
    staying[:, 0, 0], staying[:, 1, 0], staying[:, 2, 0] = (
        juvenile - maturing,
        maturing * delays,
        maturing * (1 - delays),
    )
    staying[:, 1, 1], staying[:, 2, 1] = resting * delays, resting * (1 - delays)
    flying[:, 0, 2], flying[:, 2, 2] = adult * eggs * values["step_days"] / values["lifespan_days"], adult
    return speed_peers.Problems(staying, flying, values["flight_metres"])


def beside(job: str, ours: Timing, peer: str, theirs: Timing, rows: np.ndarray, target: float) -> Row:
    """The peer is timed on `rows` alone, and the making of its matrices is not counted."""
    speeds = ours.answer.ravel()
    difference, note = relative_difference(speeds[rows], theirs.answer), f"the peer ran {len(rows):,} of the sets"
    return Row.of(job, ours, peer, theirs.scaled(speeds.size / len(rows)), target, difference=difference, note=note)


def three_stages(count: int) -> list[Row]:
    model, over, fewer = spread.load("triatomine"), triatomine_sets(count), triatomine_sets(count // 10)
    ours = timed(lambda: spread.speed(model, over=over).speed.values, repeats=5)
    tenth = timed(lambda: spread.speed(model, over=fewer).speed.values, repeats=5)
    job, rng = f"{count:,} triatomine speeds", np.random.default_rng(0)
    few, more = (rng.choice(count, count // share, replace=False) for share in (100, 25))
    looped = speed_peers.scipy_loop(triatomine_matrices(over, few))
    mapped = speed_peers.vmap_of_eigvals(triatomine_matrices(over, more))
    by_hand = speed_peers.numba_loop(triatomine_matrices(over, np.arange(count)))
    return [
        beside(job, ours, "SciPy loop, all cores", looped, few, target=600),
        beside(job, ours, "vmap of eigvals, all cores", mapped, more, target=50),
        Row.of(job, ours._replace(answer=ours.answer.ravel()), "parallel Numba", by_hand, 1, note=_SPEED_ALONE),
        Row.of_scaling(job, tenth, ours),
    ]


def hundred_stages(count: int) -> Row:
    """A Leslie matrix, whose other roots lie close to the first: the hard case for iterative methods."""
    staying, seeds = np.diag(np.full(99, 0.9), -1), np.outer(AGES == 0, np.minimum(AGES, 20) * (AGES >= 5) / 20)
    model = spread.Model(
        parameters={"fecundity": 1},
        kernels={"seeds": {"type": "laplace", "scale": 15}},
        lifecycle={
            "matrix": [
                {"rates": staying},
                {"rates": [[f"fecundity * {x}" if x else 0 for x in row] for row in seeds], "kernel": "seeds"},
            ]
        },
    )
    fecundities, rows = np.geomspace(1, 30, count), np.arange(0, count, 10)
    ours = timed(lambda: spread.speed(model, over={"fecundity": fecundities}).speed.values)
    problems = speed_peers.Problems(np.stack([staying] * len(rows)), fecundities[rows, None, None] * seeds, 15)
    theirs = speed_peers.scipy_loop(problems)
    return beside(f"{count:,} speeds of 100 stages", ours, "SciPy loop, all cores", theirs, rows, target=5)


def memory(count: int) -> list[Row]:
    def peak_and_results(sets: int) -> list[float]:
        words, root = [sys.executable, "-c", _PEAK_MEMORY, str(sets)], Path(__file__).parents[2]
        return [int(size) / 1e9 for size in subprocess.check_output(words, cwd=root).split()]

    (peak, results), (large_peak, large_results) = peak_and_results(count), peak_and_results(10 * count)
    working = f"memory beyond the results, {10 * count:,} speeds"
    return [
        Row(f"peak memory, {count:,} speeds", peak, "the limit", 1, target=1, unit="GB"),
        Row(f"peak memory, {10 * count:,} speeds", large_peak, "the limit", 2, target=1, unit="GB"),
        Row(working, large_peak - large_results, "a tenth of the sets", peak - results, target=1 / 1.5, unit="GB"),
    ]


def run(quick: bool) -> list[Row]:
    count = 10_000 if quick else 1_000_000
    return [*three_stages(count), hundred_stages(20 if quick else 1000), *memory(count)]

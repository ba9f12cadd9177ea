"""Whole processes that find the orbits of a small pulsed model, with no compiled program on disk."""

import os
import subprocess
import sys
from pathlib import Path

from experiments.bench.timing import Row, Timing, timed

_IMPORTS = "import jax, xarray"
_MEASLES = Path(__file__).parents[2] / "tests/cases/numbers/pulse_vaccination.toml"
_EQUILIBRIA = "import sys, spread; assert spread.equilibria(spread.load(sys.argv[1])).status == spread.Status.OK"
_MOST_SECONDS = 10.0


def run(quick: bool) -> list[Row]:
    def process(*words: str) -> Timing:
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        return timed(lambda: subprocess.check_output([sys.executable, *words], env=environment), 0 if quick else 2)

    imports, rows = process("-c", _IMPORTS), []
    for name, scenario in {"pulsed_patch": "pulsed_patch", "pulse vaccination": str(_MEASLES)}.items():
        job, seconds = (
            f"a first `equilibria` of {name}, compiling included",
            process("-c", _EQUILIBRIA, scenario).seconds,
        )
        rows += [Row(job, seconds, _IMPORTS, imports.seconds), Row(job, seconds, "the limit", _MOST_SECONDS, 1)]
    return rows

"""The whole process of `spread speed triatomine`, beside one that only imports what it cannot do without."""

import os
import subprocess
import sys
import tempfile

from experiments.bench.timing import Row, Timing, timed


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:  # the first run fills it

        def process(*words: str) -> Timing:
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
            return timed(lambda: subprocess.check_output([sys.executable, *words], env=environment), 1 if quick else 7)

        imports, command = process("-c", "import jax, xarray"), process("-m", "spread", "speed", "triatomine")
    job = "spread speed triatomine, whole process"
    return [Row.of(job, command, "import jax, xarray", imports, target=1 / 2.5, difference=None)]

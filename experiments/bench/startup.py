"""Whole processes that find one speed, beside one that only imports what they cannot do without."""

import os
import subprocess
import sys
import tempfile

from experiments.bench.timing import Row, Timing, timed

_IMPORTS = "import jax, xarray"
_SPEED = "import spread; spread.speed(spread.load('triatomine'), sensitivities={})"


def run(quick: bool) -> list[Row]:
    def process(*words: str, starts_empty: bool = False) -> Timing:
        """Unless every run `starts_empty`, the first one fills the folder of compiled programs."""
        with tempfile.TemporaryDirectory() as kept:

            def once() -> bytes:
                with tempfile.TemporaryDirectory() as empty:
                    home = empty if starts_empty else kept
                    environment = settings | {"HOME": home, "XDG_CACHE_HOME": home}
                    return subprocess.check_output([sys.executable, *words], env=environment)

            return timed(once, 1 if quick else 7)

    def row(job: str, ours: Timing, target: float | None) -> Row:
        return Row.of(job, ours, _IMPORTS, imports, target, difference=None)

    # An installed package has its bytecode, as JAX and xarray do.
    settings = {k: v for k, v in os.environ.items() if "COMPILATION_CACHE" not in k and k != "PYTHONDONTWRITEBYTECODE"}
    imports, plain, with_sensitivities = process("-c", _IMPORTS), _SPEED.format(False), _SPEED.format(True)
    return [
        row("spread speed triatomine, whole process", process("-m", "spread", "speed", "triatomine"), 1 / 2.5),
        row("a first `speed` from Python, compiling included", process("-c", plain, starts_empty=True), 1 / 2),
        row("the same with sensitivities", process("-c", with_sensitivities, starts_empty=True), 1 / 3),
        row("a `speed` in a second Python process", process("-c", plain), None),
    ]

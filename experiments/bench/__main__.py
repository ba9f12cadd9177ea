"""Run the benchmarks, one after another, and print a Markdown table. Leave the machine idle meanwhile."""

import argparse
import multiprocessing
import os
import platform
import sys
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

from experiments import scripts_in
from experiments.bench.hardware import hardware
from experiments.bench.timing import HEADS, rows_of


def in_a_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """No benchmark inherits another's settings or compiled programs, and this process holds no GPU memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_line(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: shows that they run, and nothing more")
    options = parser.parse_args()
    names = scripts_in(Path(__file__).parent, "run", options.names)
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # compiling is measured
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # some benchmarks start a second process
    software = ", ".join(f"{name} {version(name)}" for name in ("spread-sim", "jax", "numpy", "scipy"))
    print(f"{in_a_new_process(hardware)}; Python {platform.python_version()}, {software}\n")
    if options.quick:
        print("Quick run: the sizes are too small for these figures to mean anything.\n")
    print_line(HEADS)
    print_line(["---"] * len(HEADS))
    failed = []
    for name in names:
        try:
            for row in in_a_new_process(rows_of, name, options.quick):
                print_line(row.cells())
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()

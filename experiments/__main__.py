"""Run the experiments, each in a process of its own. Tables are printed, and figures saved."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from experiments import perform, scripts_in


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all")
    parser.add_argument("--folder", type=Path, default=Path("output"), help="where figures go (default: output)")
    options = parser.parse_args()
    names = scripts_in(Path(__file__).parent, "main", options.names)
    options.folder.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(options.folder.resolve() / ".compiled"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # Most of the time goes to compiling, which uses one core. JAX's threads do not survive a fork.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        runs = {name: pool.submit(perform, name, options.folder) for name in names}
        failed = []
        for name, run in runs.items():
            printed, finished = run.result()
            print(f"# {name}\n\n{printed}", flush=True)
            failed += [] if finished else [name]
    print(f"Figures are in {options.folder}")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()

"""Compile each kind of program for an A100, print a Markdown table of its main loop, and fail on a broken limit."""

import argparse
import os
import sys
import traceback
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

# JAX reads these as it starts. Tuning kernels and sizing a radix sort would need a card.
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"
os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_ENABLE_COMPILATION_CACHE": "false"}

import jax

from experiments.gpu_check import limits
from experiments.gpu_check.compiler import compile_chunk
from experiments.gpu_check.loops import Loop, whole_program
from experiments.gpu_check.programs import STEPS, Program, programs
from spread._sweep.devices import PRECISIONS
from spread._sweep.dry_run import plan
from spread._sweep.sizing import bytes_per_set

HEADS = (
    *("program", "precision", "sets", "main loop", "launches", "waits", "bytes moved per cell"),
    *("memory per set", "estimate over that", "limits"),
)


def print_line(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_loops(outer: Loop, depth: int = 1) -> None:
    for loop in outer.inner:
        print(
            f"{'    ' * depth}{loop.turns or 'unknown'} turns, each of {loop.launches} launches, {loop.bytes:,} bytes, "
            f"{loop.conditionals} conditionals and {loop.open_loops} loops of unknown count"
        )
        print_loops(loop, depth + 1)


def main_turn(program: Program, whole: Loop) -> limits.Turn:
    if program.turn == "step":
        return limits.life_cycle_step(whole, STEPS)
    return limits.integrator_attempt(whole) if program.turn == "attempt" else limits.search_iteration(whole)


def check(name: str, program: Program, precision: str, options: argparse.Namespace) -> list[str]:
    """Print the program's row, and give the limits that it breaks."""
    planned = plan(program.verb, program.model, over=program.over, device="gpu", precision=precision, **program.options)
    sets = 1 if planned.job.in_turn else planned.design.count
    compiled = compile_chunk(planned, sets, precision)
    if options.save:
        options.save.mkdir(parents=True, exist_ok=True)
        (options.save / f"{name}-{precision}.hlo").write_text(compiled.text)
    whole = whole_program(compiled.text)
    turn, memory = main_turn(program, whole), compiled.bytes / sets
    ratio = bytes_per_set(planned.job, precision) / memory
    broken = list(limits.broken_limits(program.turn, turn, program.most_launches, ratio, compiled.set_off_alarm))
    costs = f"{turn.launches:.4g}", f"{turn.waits:.3g}", f"{turn.bytes / (sets * program.cells):,.0f}"
    verdict = "**broken**" if broken else "kept"
    print_line((name, precision, f"{sets:,}", program.turn, *costs, f"{memory:,.0f} B", f"{ratio:.2f}", verdict))
    if options.loops:
        print_loops(whole)
    return broken


def main() -> None:
    known = programs()
    parser = argparse.ArgumentParser("python -m experiments.gpu_check", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default, all of: {', '.join(known)}")
    parser.add_argument("--precision", choices=PRECISIONS, help="by default, both")
    parser.add_argument("--loops", action="store_true", help="also list every loop")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the text of each compiled program")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"no program is called {', '.join(unknown)}; choose from {', '.join(known)}")
    if find_spec("jax_cuda12_plugin") is None:
        sys.exit("This needs XLA's GPU compiler, which `make gpu-check` installs. It needs no card.")
    print(f"Compiled for an A100 by JAX {jax.__version__}. Costs are for one turn of the main loop.\n")
    print_line(HEADS)
    print_line(["---"] * len(HEADS))
    failures = []
    for name in options.names or known:
        for precision in [options.precision] if options.precision else PRECISIONS:
            try:
                broken = check(name, known[name], precision, options)
            except Exception as error:
                traceback.print_exc()
                broken = [f"it could not be checked ({type(error).__name__})"]
            failures += [f"{name}, {precision}: {limit}" for limit in broken]
    if failures:
        sys.exit("\n" + "\n".join(failures))


if __name__ == "__main__":
    main()

"""`spread check`."""

import sys

import click

from spread._errors import ModelError, unknown

_HEADS = ("program", "precision", "sets", "error", "tolerance", "first run", "next run")
_HEADS_BESIDE_A_GPU = ("on the CPU", "CPU / GPU")


def _print_row(name: str, *cells: str) -> None:
    click.echo(f"{name:<19}" + "".join(f"{cell:>11}" for cell in cells))


def _check_one(name: str, precision: str, devices: list[str]) -> list[str]:
    """Print the case's row, and give what it missed. Its error is that of the first device."""
    from spread._check.cases import CASES
    from spread._check.trial import run_trial

    case, trials = CASES[name](), []
    if precision == "float32" and not case.takes_float32:
        return []
    for device in devices:
        try:
            trials.append(run_trial(case, device, precision))
        except Exception as error:  # a fault in one kind of program should not hide the state of the others
            _print_row(name, precision, "MISS")
            return [f"{name} in {precision} on the {device.upper()}: {type(error).__name__}: {error}"]
    own = trials[0]
    cells = [f"{own.sets:,}", f"{own.error:.0e}", f"{own.tolerance:.0e}"]
    cells += [f"{own.first_seconds:.2f} s", f"{own.seconds:.3f} s"]
    for on_cpu in trials[1:]:
        cells += [f"{on_cpu.seconds:.3f} s", f"{on_cpu.seconds / own.seconds:.2f}"]
    pairs = zip(devices, trials, strict=True)
    misses = [f"{name} in {precision} on the {device.upper()}: {trial.miss}" for device, trial in pairs if trial.miss]
    _print_row(name, precision, *cells, "MISS" if misses else "ok")
    return misses


@click.command()
@click.argument("names", nargs=-1, metavar="[PROGRAM]...")
@click.option("--device", metavar="cpu|gpu", help="By default, a GPU if JAX has one.")
def check(names: tuple[str, ...], device: str | None) -> None:
    """Verify and time this machine's GPU or CPU.

    A small case of every kind of program, or of each PROGRAM, is run in both precisions and compared with its known
    answer. A GPU is timed beside the CPU. The exit code is 1 if any answer is wrong.
    """
    from spread._check import machine
    from spread._check.cases import CASES
    from spread._sweep.devices import PRECISIONS, platform_for

    for name in names:
        if name not in CASES:
            raise ModelError(unknown("program", name, CASES))
    kind = platform_for({"device": device})
    devices = [kind, "cpu"] if kind != "cpu" and machine.has_device("cpu") else [kind]
    click.echo(f"{machine.versions()}\ndevice: {machine.description(kind)}")
    if device is None and kind == "cpu":
        click.echo("JAX has no GPU here, so the CPU is checked.")
    click.echo()
    _print_row(*_HEADS, *_HEADS_BESIDE_A_GPU * (len(devices) - 1))
    misses = [miss for name in names or CASES for bits in PRECISIONS for miss in _check_one(name, bits, devices)]
    if misses:
        click.echo("\n".join(["", *(f"spread: {miss}" for miss in misses)]), err=True)
        sys.exit(1)
    click.echo("\nEvery answer is right.")


COMMANDS = [check]

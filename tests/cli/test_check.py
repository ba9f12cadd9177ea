import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from spread._check import cases, machine
from spread._sweep import devices


def test_a_right_machine_passes_in_both_precisions(command):
    answer = command("check", "no_space", "--device", "cpu")
    rows = [line.split() for line in answer.stdout.splitlines() if line.startswith("no_space")]
    assert answer.returncode == 0
    assert [(row[1], row[-1]) for row in rows] == [("float64", "ok"), ("float32", "ok")]
    assert f"jax {jax.__version__}" in answer.stdout


def _spoilt(change):
    """The case `no_space`, on a machine that does `change` to each result."""
    case = cases.CASES["no_space"]()
    return lambda: case._replace(run=lambda **options: change(case.run(**options)))


def _crash(_):
    raise RuntimeError("the driver is too old")


@pytest.mark.parametrize(
    ("change", "message", "misses"),
    [
        (lambda result: result.assign(final=result.final * (1 + 1e-6)), "float64 on the CPU: an error of 1.0e-06", 1),
        (lambda result: result.assign(final=result.final.where(result.R < 3)), "an error of inf", 2),
        (lambda result: result.assign(status=result.status + 6), "the status NOT_CONVERGED", 2),
        (_crash, "RuntimeError: the driver is too old", 2),
    ],
    ids=["inaccurate", "one NaN", "status", "crash"],
)
def test_a_wrong_answer_is_named_and_exits_with_1(change, message, misses, command, monkeypatch):
    monkeypatch.setitem(cases.CASES, "no_space", _spoilt(change))
    answer = command("check", "no_space", "--device", "cpu")
    assert (answer.returncode, answer.stdout.count("MISS")) == (1, misses)
    assert message in answer.stderr


def test_a_gpu_is_timed_beside_the_cpu_and_blamed_for_its_own_answers(command, monkeypatch):
    case = cases.CASES["no_space"]()

    def run(device, precision):
        result = case.run(device="cpu", precision=precision)
        return result.assign(final=result.final * (1.001 if device == "gpu" else 1))

    monkeypatch.setitem(cases.CASES, "no_space", lambda: case._replace(run=run))
    monkeypatch.setattr(devices, "platform_for", lambda options: options["device"])
    monkeypatch.setattr(machine, "devices_for", lambda _: jax.devices())
    answer = command("check", "no_space", "--device", "gpu")
    assert answer.returncode == 1
    assert "CPU / GPU" in answer.stdout
    assert (answer.stderr.count("on the GPU"), answer.stderr.count("on the CPU")) == (2, 0)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is one")
def test_a_missing_gpu_and_a_misspelt_program_are_explained(command):
    for words, message in [(["--device", "gpu"], "no gpu device here"), (["lapalce"], "did you mean 'laplace'")]:
        answer = command("check", *words)
        assert (answer.returncode, answer.stdout) == (2, "")
        assert message in answer.stderr


@pytest.mark.parametrize("growth", [2, 3])
def test_the_known_laplace_speed_is_the_minimum(growth):
    least = minimize_scalar(lambda s: np.log(growth / (1 - s**2)) / s, bounds=(0.01, 0.99), method="bounded")
    assert cases._laplace_speed(growth) == pytest.approx(least.fun, rel=1e-9)

import os
import re
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spread
from spread._linear.constant.speed import speed_job
from spread._sweep import progress, threads
from spread._sweep.sizing import sizes_on_cpu, sizes_on_gpus
from tests.support import toys
from tests.support.exporting import cuda_obstacles


@pytest.mark.parametrize("cores", [1, 2, 7])
def test_each_set_lands_in_its_row_and_its_chunk_whatever_the_cores(cores, monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: cores)
    result = toys.run()
    np.testing.assert_array_equal(result["pair"], np.stack([toys.EXPECTED, -toys.EXPECTED], axis=1))
    np.testing.assert_array_equal(result["first_of_chunk"], np.arange(77) // 4 * 4)


def test_all_cores_compute_at_once_and_share_one_trace(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 3)
    together, traces = threading.Barrier(3, timeout=60), []

    @jax.jit
    def double(chunk):
        traces.append(chunk.rows.shape)
        time.sleep(0.05)
        return {"twice": 2 * chunk.swept["a"]}

    def compute(chunk):
        together.wait()
        return double(chunk)

    result = toys.run(toys.job(compute), {"a": range(11)})
    np.testing.assert_array_equal(result["twice"], 2 * np.arange(11))
    assert traces == [(4,)]


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_precision_is_the_runs_own(precision):
    third = jax.jit(lambda chunk: {"third": chunk.swept["a"] * jnp.array(1.0) / 3})
    result = toys.run(toys.job(third), {"a": [1]}, precision=precision)["third"]
    assert result.dtype == precision
    assert result[0] == pytest.approx(1 / 3, rel=float(np.finfo(precision).eps))
    assert not jax.config.jax_enable_x64


def test_words_of_later_chunks_are_not_cut_short():
    toy = toys.job(finish=lambda arrays: {"word": np.array(["x" * int(total) for total in arrays["total"]])})
    assert list(map(len, toys.run(toy)["word"])) == toys.EXPECTED.astype(int).tolist()


def test_working_memory_does_not_grow_with_the_sets(monkeypatch, tmp_path):
    monkeypatch.setattr(threads, "core_count", lambda: 2)
    tracemalloc.start()
    try:
        result = toys.run(toys.job(cpu_chunk=4096), {"a": range(2000), "b": range(2000)}, checkpoint=tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - sum(array.nbytes for array in result.values()) < 25e6  # the design written out would be 64e6


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: allocating 9 GB"), MemoryError()])
def test_a_chunk_is_halved_until_it_fits(error):
    sizes = set()

    def compute(chunk):
        sizes.add(len(chunk.rows))
        if len(chunk.rows) > 8:
            raise error
        return toys.add(chunk)

    np.testing.assert_array_equal(toys.run(toys.job(compute, cpu_chunk=32))["total"], toys.EXPECTED)
    assert sizes == {32, 16, 8}
    with pytest.raises(spread.ModelError, match="out of memory on a single parameter set"):
        toys.run(toys.job(toys.add_until, 70, error, cpu_chunk=2))


def test_other_errors_reach_the_caller_and_end_the_threads():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        toys.run(toys.job(toys.add_until, 20, ZeroDivisionError()))
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    ("fields", "message"), [({"working_bytes": 1e15}, "one parameter set"), ({"result_bytes": 1e14}, "results of 77")]
)
def test_what_cannot_fit_is_refused_before_any_work(fields, message):
    seen = set()
    with pytest.raises(spread.ModelError, match=f"{message}.* GB of memory"):
        toys.run(toys.job(toys.add_noting_rows, seen, **fields))
    assert not seen


def test_short_memory_costs_threads_first_and_then_chunk_size():
    toy = toys.job(cpu_chunk=16, working_bytes=1e6, result_bytes=0)
    sizes = [sizes_on_cpu(toy, 1000, 8, free) for free in (1e9, 62e6, 21e6, 7e6, 1.3e6)]
    assert sizes == [(16, 8), (16, 3), (16, 1), (4, 1), (1, 1)]


def test_gpu_chunks_fill_the_memory_and_are_shared_among_cards():
    toy = toys.job(working_bytes=1e6, result_bytes=0)
    assert sizes_on_gpus(toy, 10**6, 2, free=16e9) == (8192, 2)
    assert sizes_on_gpus(toy, 64, 4, free=16e9) == (16, 4)


@pytest.mark.parametrize("gpus", [1, 2, 3, 5, 8])
def test_every_gpu_gets_a_chunk_and_a_large_sweep_is_stored_in_many(gpus):
    for count in (gpus, 9, 100, 1025, 10**5):
        chunks = -(-count // sizes_on_gpus(toys.job(), count, gpus, free=80e9).chunk)
        assert chunks >= (16 * gpus if count == 10**5 else gpus)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"device": "gpus"}, "did you mean 'gpu'"), ({"precision": "float16"}, "unknown precision")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(spread.ModelError, match=message):
        toys.run(**options)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is one")
def test_a_missing_gpu_names_the_extra(command):
    answer = command("speed", "triatomine", "--device", "gpu")
    assert answer.returncode == 2
    assert ".[cuda]" in answer.stderr


def test_several_devices_all_work_and_give_the_same_speeds(tmp_path):
    script = """
import sys, jax
jax.config.update("jax_num_cpu_devices", 2)
import numpy as np, spread
from spread._linear.constant import speed
compute, used = speed.compute_speeds, set()
def noting_devices(*arguments):
    arrays = compute(*arguments)
    used.update(device.id for device in arrays["speed"].devices())
    return arrays
speed.compute_speeds = noting_devices
result = spread.speed(spread.load("triatomine"), over={"diapause": np.linspace(0, 0.9, 9999)}, device="cpu")
spread.save(result, sys.argv[1])
print(sorted(used))
"""
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "two.nc"], text=True) == "[0, 1]\n"
    on_one = spread.speed(spread.load("triatomine"), over={"diapause": np.linspace(0, 0.9, 9999)}, device="cpu")
    np.testing.assert_array_equal(spread.open_result(tmp_path / "two.nc").speed, on_one.speed)


@pytest.mark.parametrize("sensitivities", [False, True])
def test_speed_exports_for_cuda(sensitivities):
    structure = spread.load("triatomine")._structure
    assert cuda_obstacles(speed_job(structure, sensitivities), structure.values, ["diapause"]) == []


@pytest.mark.parametrize(
    "on_host",
    [lambda a: jax.pure_callback(np.sin, a, a), lambda a: jnp.linalg.eigvals(jnp.outer(a, a))],
    ids=["callback", "eig"],
)
def test_the_export_check_sees_work_on_the_host(on_host):
    assert cuda_obstacles(toys.job(lambda chunk: {"y": on_host(chunk.swept["a"])}), {}, ["a"])


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_ends_the_command_in_the_middle_of_an_endless_chunk(tmp_path):
    script = """
import signal, jax, spread
from spread._cli.main import main
from tests.support import toys
signal.signal(signal.SIGINT, signal.default_int_handler)
def endless(chunk):
    loop = jax.jit(lambda a: jax.lax.while_loop(lambda x: x[0] < 2, jax.numpy.cos, a)).lower(chunk.swept["a"]).compile()
    print("computing", flush=True)
    return {"y": loop(chunk.swept["a"])}
spread.speed = lambda *_, checkpoint, **__: toys.run(toys.job(endless), {"a": [1]}, checkpoint=checkpoint)
main()
"""
    words = [sys.executable, "-c", script, "speed", "triatomine", "--checkpoint", tmp_path]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=toys.ROOT) as process:
        try:
            assert process.stdout.readline() == "computing\n"
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            message = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert message == f"spread: interrupted; finished sets are kept in {tmp_path}, and the same command carries on\n"


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    return now


def test_a_log_gets_no_bar_for_compiling_but_does_for_work(clock, capsys):
    bar = progress.Progress(100, 0, wanted=True)
    for clock[0], sets in [(9, 0), (10, 20), (11, 20)]:
        bar.advance(sets)
    assert capsys.readouterr() == ("", "")
    clock[0] = 13
    bar.advance(20)
    bar.close()
    assert "60/100" in capsys.readouterr().err


def test_a_terminal_sees_the_clock_run_during_one_long_chunk(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    clock[0], shown = 0, []

    def until_the_bar_has_moved(chunk):
        clock[0] = 75
        for _ in range(600):
            time.sleep(0.05)
            shown.append(capsys.readouterr().err)
            if "0/1 [01:" in shown[-1]:
                break
        return toys.add(chunk)

    toys.run(toys.job(until_the_bar_has_moved), {"a": [1], "b": [1]}, progress=True)
    assert "0/1 [01:" in shown[-1]


def test_a_fit_shows_a_clock_only_once_it_proves_long(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    before, shown = threading.active_count(), ""
    with progress.running_clock("fitting"):
        time.sleep(1.5 * progress.TICK_SECONDS)
        assert capsys.readouterr().err == ""
        clock[0] = 75
        for _ in range(600):
            time.sleep(0.05)
            if "fitting [01:" in (shown := shown + capsys.readouterr().err):
                break
    assert "fitting [01:" in shown
    assert threading.active_count() <= before + 1  # tqdm keeps one of its own


def _reporting_half(shown, compiles, capsys):
    """A job that reports half of its chunk from inside a compiled program, then waits for the bar to say so."""

    @jax.jit
    def halfway(a, report):
        compiles.append(a.shape)
        report(0.5)
        return a

    def compute_with_progress(chunk, report):
        halfway(chunk.swept["a"], report).block_until_ready()
        for _ in range(600):
            shown.append(capsys.readouterr().err)
            if f"{chunk.rows[0]}.50/" in "".join(shown):
                break
            time.sleep(0.05)
        return toys.add(chunk)

    return toys.job(cpu_chunk=1, compute_with_progress=compute_with_progress)


def test_a_watched_bar_moves_within_a_set_and_never_back(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_TERMINAL_DELAY", 0)
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    shown, compiles = [], []
    result = toys.run(_reporting_half(shown, compiles, capsys), {"a": [1, 2], "b": [1]}, progress=True)
    counts = [float(count) for count in re.findall(r"([\d.]+)/2 ", "".join(shown))]
    assert {0.5, 1.5} <= set(counts)
    assert counts == sorted(counts)
    assert compiles == [(1,)]
    np.testing.assert_array_equal(result["total"], [11.5, 21.5])


@pytest.mark.parametrize(("is_terminal", "wanted", "sets"), [(False, True, 1), (True, False, 1), (True, True, 99)])
def test_progress_within_a_set_is_asked_for_only_if_it_is_needed(is_terminal, wanted, sets, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(threads, "core_count", lambda: 2)
    toy = toys.job(cpu_chunk=1, compute_with_progress=lambda *_: pytest.fail("this would be compiled anew"))
    assert len(toys.run(toy, {"a": range(sets), "b": [1]}, progress=wanted)["total"]) == sets


def test_sets_taken_in_turn_are_each_computed_once():
    rows = []
    toy = toys.job(lambda chunk: rows.extend(chunk.rows) or toys.add(chunk), cpu_chunk=16, in_turn=True)
    np.testing.assert_array_equal(toys.run(toy)["total"], toys.EXPECTED)
    assert sorted(rows) == list(range(77))
    assert sizes_on_gpus(toy, 77, 2, free=80e9) == (1, 2)


@pytest.mark.parametrize("gpus", [1, 3])
def test_a_gpu_computes_at_most_a_quarter_more_sets_than_it_is_given(gpus):
    for count in [*range(1, 300), 513, 1025, 4097, 10**6]:
        chunk = sizes_on_gpus(toys.job(cpu_chunk=256), count, gpus, free=80e9).chunk
        assert chunk * -(-count // chunk) <= 1.25 * count


def test_a_gpu_holds_twice_the_sets_in_float32():
    toy = toys.job(working_bytes=1e6, result_bytes=0)
    assert [sizes_on_gpus(toy, 2**20, 1, 16e9, precision).chunk for precision in ("float64", "float32")] == [
        8192,
        16384,
    ]

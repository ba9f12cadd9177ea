"""Compiled programs on disk, for the command and for Python."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from spread._sweep import cache, compiling
from tests.support.toys import ROOT

# Clearing JAX's caches in memory stands for starting the command again.
SCRIPT = """
import os, pathlib, warnings, jax, numpy as np, platformdirs
home = pathlib.Path(os.environ["HOME_OF_CACHE"])
platformdirs.user_cache_path = lambda name: home
from spread._cli import cache
from spread._sweep import cache as limits
limits.MOST_BYTES = 1_000_000
cache.keep_compiled_programs()
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("/cache_hits")))

def is_read_from_disk():
    jax.clear_caches()
    hits.clear()
    assert jax.jit(lambda x: 2 * x)(np.float32(3)).item() == 6
    return any(hits)

assert not is_read_from_disk() and is_read_from_disk()
(entry,) = (home / "compiled").glob("*lambda*")
cache.add_checksums(home / "compiled", since=0)
assert is_read_from_disk()
whole = entry.read_bytes()
altered = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(99, len(whole), len(whole) // 8)]
for damaged in (whole[:-40], b"", bytes(999), *altered):
    entry.write_bytes(damaged)
    assert not is_read_from_disk() and is_read_from_disk()
warnings.warn("others are shown")
"""


@pytest.mark.parametrize("is_named", [False, True])
def test_a_damaged_entry_is_replaced_and_only_our_own_folder_is_trimmed(tmp_path, is_named):
    folder = tmp_path / "compiled"
    folder.mkdir()
    (folder / "old-0-cache").write_bytes(bytes(2_000_000))
    settings = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    settings |= {"HOME_OF_CACHE": str(tmp_path)} | ({"JAX_COMPILATION_CACHE_DIR": str(folder)} if is_named else {})
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=settings, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "others are shown" in done.stderr and "compilation cache" not in done.stderr
    assert (folder / "old-0-cache").exists() == is_named


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 350), ("MOST_ENTRIES", 3)])
def test_the_entries_unused_longest_go_first(tmp_path, monkeypatch, limit, value):
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3), "d": (4, 4), "e": (1, 5)}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (read * 1e8, written * 1e8))
    monkeypatch.setattr(cache, limit, value)
    cache.trim(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "d", "e"]


SPEED_IN_PYTHON = """
import pathlib, sys, jax, platformdirs, spread
platformdirs.user_cache_path = lambda name: pathlib.Path(sys.argv[1])
before, compiled = dict(jax.config.values), []
def note(event, seconds, **details):
    assert {name: jax.config.values[name] for name in before if "cache" in name}.items() <= before.items()
    compiled.append(event.endswith("/backend_compile_duration"))
jax.monitoring.register_event_duration_secs_listener(note)
kernels = {"k": {"type": "gaussian", "sigma": 3}}
model = spread.Model(kernels=kernels, lifecycle={"matrix": [{"rates": [[2]], "kernel": "k"}]})
print(spread.speed(model).speed.item(), sum(compiled))
kept = set(pathlib.Path(sys.argv[1]).rglob("*"))
jax.jit(lambda x: 2 * x)(1.0)
assert set(pathlib.Path(sys.argv[1]).rglob("*")) == kept and before.items() <= jax.config.values.items()
"""


def test_a_second_python_process_compiles_nothing_and_no_setting_changes(tmp_path):
    settings = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    words = [sys.executable, "-c", SPEED_IN_PYTHON, tmp_path]
    first, second = (subprocess.check_output(words, env=settings, cwd=ROOT, text=True).split() for _ in range(2))
    assert float(first[0]) == float(second[0]) == pytest.approx(3 * np.sqrt(2 * np.log(2)), rel=1e-12)
    assert int(first[1]) > 0 == int(second[1])


@pytest.fixture
def setting():
    """Change a setting of JAX's for one test."""
    before = dict(jax.config.values)
    compilation_cache.reset_cache()
    yield jax.config.update
    for name in ("jax_compilation_cache_dir", "jax_enable_compilation_cache"):
        jax.config.update(name, before[name])
    compilation_cache.reset_cache()


@pytest.fixture
def anew(tmp_path, monkeypatch, setting):
    """Call a function as a new process would. Gives its result, and whether it had to be compiled."""
    setting("jax_compilation_cache_dir", None)
    monkeypatch.setattr(cache, "own_folder", lambda: tmp_path / "compiled")
    compile_, compiled = compiling._compile, []
    monkeypatch.setattr(compiling, "_compile", lambda *given: compiled.append(1) or compile_(*given))

    def call(function, *arguments):
        compiled.clear()
        return np.asarray(compiling.jit()(function)(*arguments)).tolist(), bool(compiled)

    return call


def test_programs_that_differ_only_in_a_constant_or_in_the_argument_read_are_kept_apart(anew):
    def adding(table):
        return lambda i: jax.lax.fori_loop(0, 2, lambda _, total: total + jax.numpy.asarray(table)[i], 0.0)

    for is_new in (True, False):
        for last in (1, 2):
            assert anew(adding(np.float32([0] * 5000 + [last])), 5000) == (2 * last, is_new)
        assert anew(lambda a, b: -a, 1.0, 2.0) == (-1, is_new)
        assert anew(lambda a, b: -b, 1.0, 2.0) == (-2, is_new)


def test_python_replaces_a_damaged_entry_and_keeps_to_the_limit(anew, monkeypatch):
    assert anew(lambda x: 2 * x, 3) == (6, True)
    (entry,) = cache.own_folder().iterdir()
    whole = entry.read_bytes()
    for damaged in (whole[:-4], b"", whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]):
        entry.write_bytes(damaged)
        assert [anew(lambda x: 2 * x, 3) for _ in range(2)] == [(6, True), (6, False)]
    os.utime(entry, (1, 1))
    monkeypatch.setattr(cache, "MOST_ENTRIES", 1)
    assert anew(lambda x: 3 * x, 3) == (9, True)
    assert not entry.exists() and len(list(cache.own_folder().iterdir())) == 1


@pytest.mark.parametrize("name", ["jax_enable_compilation_cache", "jax_compilation_cache_dir"])
def test_python_keeps_nothing_if_the_user_has_forbidden_a_cache_or_has_their_own(anew, setting, tmp_path, name):
    setting(name, str(tmp_path / "theirs") if name.endswith("dir") else False)
    assert anew(lambda x: 2 * x, 3) == (6, True)
    assert not cache.own_folder().exists()


def test_an_entry_that_loads_but_does_not_run_is_compiled_again(anew, monkeypatch):
    def fails(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function fusion not found")

    monkeypatch.setattr(cache, "load", lambda *_: fails)
    assert anew(lambda x: 2 * x, 3) == (6, True)


def test_a_folder_that_cannot_be_made_and_an_unknown_option_cost_only_time(anew):
    cache.own_folder().write_text("a file is in the way")
    assert anew(lambda x: 2 * x, 3) == (6, True)
    assert compiling.jit_with(lambda x: 2 * x, (), {"xla_no_such_option": True})(3) == 6

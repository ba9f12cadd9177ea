"""The command's folder of compiled programs."""

import os
import subprocess
import sys

import pytest

from spread._cli import cache
from tests.support.toys import ROOT

# Clearing JAX's caches in memory stands for starting the command again.
SCRIPT = """
import os, pathlib, warnings, jax, numpy as np, platformdirs
home = pathlib.Path(os.environ["HOME_OF_CACHE"])
platformdirs.user_cache_path = lambda name: home
from spread._cli import cache
cache.MOST_BYTES = 1_000_000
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

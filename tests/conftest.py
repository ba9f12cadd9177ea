import gc
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import jax
import pytest

# Compiled programs are shared between test processes and the commands that they start.
CACHE = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(tempfile.gettempdir()) / "spread-tests"))
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
gc.set_threshold(50_000)  # tracing makes many small objects


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `spread ...` in this process, in an empty folder. Gives returncode, stdout and stderr."""
    from spread._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["spread", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(words, stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def full_disk():
    """A block within which the system refuses to let any file grow past `size` bytes."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def beyond(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return beyond

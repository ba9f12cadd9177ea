"""Dask clusters on this machine, which listen only on 127.0.0.1."""

import logging
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

distributed = pytest.importorskip("distributed")


def local_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **options,
    )


@contextmanager
def started(kind, folder, *words, version=None):
    """A scheduler or worker in a process of its own. It has no spread, or only the `version` number of one."""
    package = folder / kind / "spread"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("" if version else "raise ModuleNotFoundError('No module named spread')")
    (package / "_version.py").write_text(f"__version__ = {version!r}")
    contact = folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(
        [sys.executable, "-m", f"distributed.cli.dask_{kind}", *local, "--scheduler-file", contact, *words],
        cwd=package.parent,
        env=os.environ | {"PYTHONPATH": str(package.parent)},
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
                assert process.poll() is None
                time.sleep(0.05)
            yield process
        finally:
            process.kill()

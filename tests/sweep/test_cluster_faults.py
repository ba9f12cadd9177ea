"""Clusters that lack spread, or lose their scheduler."""

import json
import re
import subprocess
import sys

import pytest

import spread
from spread._sweep import cluster
from spread._sweep.checkpoint import Checkpoint
from spread._version import __version__
from tests.support import toys
from tests.support.clusters import distributed, local_cluster, started


def address_in(folder):
    return json.loads((folder / "scheduler.json").read_text())["address"]


@pytest.mark.parametrize(("version", "lack"), [(None, "no spread"), ("0.0.1", "spread 0.0.1")])
def test_a_scheduler_without_this_spread_is_named(tmp_path, version, lack):
    with started("scheduler", tmp_path, "--port", "0", version=version):
        address = address_in(tmp_path)
        with pytest.raises(spread.ModelError, match=re.escape(f"the scheduler has {lack} ({address})")):
            toys.run(scheduler=address)


def test_a_worker_without_spread_is_named_whenever_it_joins(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_RECOUNT_SECONDS", 1000)  # so it is handed a task before it is asked anything
    with local_cluster(n_workers=0) as workers, distributed.Client(workers, set_as_default=False) as client:
        client.write_scheduler_file(tmp_path / "scheduler.json")
        with started("worker", tmp_path, "--no-nanny", "--nthreads", "1"):
            for _ in ("after the sweep began", "before"):
                with pytest.raises(spread.ModelError, match="a worker has no spread") as refusal:
                    toys.run(scheduler=client)
                (address,) = client.nthreads()
                assert address in str(refusal.value)


def test_a_lost_scheduler_gets_one_line(tmp_path):
    script = """
from spread._cli.main import main
from spread._sweep.cluster import Cluster
wait = Cluster._next_result
Cluster._next_result = lambda *a, **k: print("waiting", flush=True) or wait(*a, **k)
main()
"""
    with started("scheduler", tmp_path, "--port", "0", version=__version__) as scheduler:
        words = [sys.executable, "-c", script, "speed", "triatomine", "--scheduler", address_in(tmp_path)]
        with subprocess.Popen(words, cwd=toys.ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
            try:
                assert run.stdout.readline() == run.stdout.readline() == "waiting\n"
                scheduler.kill()
                errors = run.communicate(timeout=60)[1]
            finally:
                run.kill()
    assert (run.returncode, errors.count("\n")) == (2, 1), errors
    assert "the connection to the cluster was lost" in errors


def test_a_cluster_that_closes_mid_sweep_leaves_its_sets_in_the_checkpoint(tmp_path, monkeypatch):
    with local_cluster(n_workers=1, processes=False, protocol="tcp") as workers, monkeypatch.context() as patch:
        keep = Checkpoint.keep
        patch.setattr(Checkpoint, "keep", lambda *arguments: (keep(*arguments), workers.close()))
        with pytest.raises(spread.ModelError, match="the connection to the cluster was lost"):
            toys.run(scheduler=workers.scheduler_address, checkpoint=tmp_path)
    seen = set()
    toys.run(toys.job(toys.add_noting_rows, seen), checkpoint=tmp_path)
    assert len(seen) == 77 - 4

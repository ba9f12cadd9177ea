import functools
import os
import signal
import socket
import sys

import jax
import numpy as np
import pytest
import xarray as xr

import spread
from spread._sweep import cluster
from spread._sweep.store import Store
from tests.support import toys
from tests.support.clusters import local_cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1"}
    with (
        local_cluster(n_workers=2, env=settings) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_a_worker_killed_mid_sweep_changes_nothing(client, tmp_path):
    workers, mark = set(client.run(os.getpid).values()), tmp_path / "killed"
    result = toys.run(toys.job(toys.add_but_die_once, mark), scheduler=client)
    assert int(mark.read_text()) in workers
    np.testing.assert_equal(result, toys.run())
    assert client.status == "running"


def test_a_checkpoint_moves_between_a_cluster_and_this_machine(client, tmp_path):
    toys.run(checkpoint=tmp_path)
    min(tmp_path.glob("*.npz")).unlink()
    # The last sets would fail, if they were not taken from the checkpoint.
    result = toys.run(toys.job(toys.add_until, 60, ZeroDivisionError()), checkpoint=tmp_path, scheduler=client)
    np.testing.assert_equal(result, toys.run())
    np.testing.assert_equal(toys.run(toys.job(toys.add_until, 0, ZeroDivisionError()), checkpoint=tmp_path), result)


def test_a_workers_refusal_reaches_the_caller(client, monkeypatch):
    with pytest.raises(spread.ModelError, match="one parameter set would need"):
        toys.run(toys.job(working_bytes=1e15), scheduler=client)
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(spread.ModelError, match=r"a worker has spread .* install the same"):
        toys.run(scheduler=client)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_the_command_gives_the_same_speeds_on_a_cluster_that_loses_a_worker(client, command, monkeypatch):
    sweep = ["speed", "triatomine", "--over", "diapause=0:0.99:0.01", "--over", "lifetime_eggs=log:10:1000:600"]
    assert command(*sweep, "--out", "here.nc").returncode == 0
    client.wait_for_workers(2)
    doomed, write = list(client.run(os.getpid).values())[:1], Store.write

    def write_and_kill(*arguments):
        write(*arguments)
        if doomed:
            os.kill(doomed.pop(), signal.SIGKILL)

    monkeypatch.setattr(Store, "write", write_and_kill)
    assert command(*sweep, "--out", "there.nc", "--scheduler", client.scheduler.address).returncode == 0
    assert not doomed
    xr.testing.assert_identical(spread.open_result("there.nc"), spread.open_result("here.nc"))


RANDOM_YEARS = spread.Model(
    parameters={"R": 3, "good": 0.7},
    kernels={"k": {"type": "gaussian", "sigma": 1}},
    lifecycle={"matrix": {"rates": [["R"]], "kernel": "k"}},
    environment={"states": [{}, {"R": 0.8}], "weights": ["good", "1 - good"], "samples": 4096},
    space={"bounds": [-10, 90], "dx": 1},
    initial={"1": {"at": 0, "amount": 1}},
    run={"steps": 40, "replicates": 3, "seed": 7},
)


@pytest.mark.parametrize("verb", ["speed", "simulate"])
def test_a_seed_fixes_random_years_whatever_the_chunks_devices_or_cluster(client, verb):
    """A worker is a process with two devices. It uses one for a cluster's tasks, and both to run a verb by itself."""
    run = functools.partial(getattr(spread, verb), RANDOM_YEARS, over={"good": [0.6, 0.7, 0.8]})
    in_a_worker = functools.partial(client.submit, workers=min(client.nthreads()), allow_other_workers=True, pure=False)
    assert in_a_worker(lambda: jax.local_device_count()).result() == 2
    on_two_devices = in_a_worker(run).result()
    assert (on_two_devices.status == spread.Status.OK).all() and len(np.unique(on_two_devices.speed)) == 3
    xr.testing.assert_identical(run(scheduler=client), on_two_devices)
    alone = in_a_worker(run, over={"good": [0.8]}).result()
    xr.testing.assert_allclose(alone, on_two_devices.sel(good=[0.8]), rtol=1e-10, atol=0)


CAPACITIES = [50, 100, 400]


@pytest.mark.parametrize(
    ("verb", "arguments", "expected"),
    [
        ("equilibria", (), {"total": [[0, K] for K in CAPACITIES], "multiplier": [[np.exp(1.8), 1 - 1.8]] * 3}),
        ("threshold", ("r", (1, 2.5)), {"threshold": [2, 2, 2], "state": [[K] for K in CAPACITIES]}),
        ("branches", ("r", (1, 2.5)), {"threshold": [[2]] * 3, "total_there": [[K] for K in CAPACITIES]}),
    ],
    ids=["equilibria", "threshold", "branches"],
)
def test_the_other_verbs_give_the_same_on_a_cluster(client, verb, arguments, expected):
    """The Ricker map has the fixed points 0 and K, with multipliers exp(r) and 1 - r, so K flips at r = 2."""
    run = functools.partial(getattr(spread, verb), spread.load("ricker"), *arguments, over={"K": CAPACITIES})
    on_cluster = run(scheduler=client)
    assert on_cluster.status.values.tolist() == [spread.Status.OK] * 3
    for name, values in expected.items():
        np.testing.assert_allclose(on_cluster[name], values, rtol=1e-6, atol=1e-9, err_msg=name)
    xr.testing.assert_identical(on_cluster, run())


def test_an_address_where_no_scheduler_listens(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(spread.ModelError, match="no Dask scheduler answers"):
            toys.run(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_closed_client_is_refused(client):
    with distributed.Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(spread.ModelError, match="is closed"):
        toys.run(scheduler=closed)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(spread.ModelError, match=r"\.\[cluster\]"):
        toys.run(scheduler="unused")

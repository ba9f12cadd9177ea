"""How a sweep is spread over a cluster. Its workers are threads of this process, which talk over TCP."""

import jax
import numpy as np
import pytest

from spread._sweep import runner
from spread._sweep.design import build_design
from tests.support import toys
from tests.support.clusters import distributed, local_cluster


def threaded_cluster(workers):
    return local_cluster(n_workers=workers, processes=False, protocol="tcp")


def test_a_map_is_sent_once_and_all_workers_use_it(monkeypatch, recwarn):
    from distributed.comm import tcp

    habitat, sent, to_frames = np.random.default_rng(0).random(1_500_000), [], tcp.to_frames

    async def counting(*arguments, **keywords):
        frames = await to_frames(*arguments, **keywords)
        sent.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    monkeypatch.setattr(tcp, "to_frames", counting)
    with threaded_cluster(2) as workers:
        job, shared = toys.job(toys.add_naming_worker, 0.05), {"c": 0.5, "habitat": habitat}
        result = runner.run(job, build_design(toys.OVER), shared, {"scheduler": workers.scheduler_address}, "")
    np.testing.assert_array_equal(result["total"], toys.EXPECTED)
    assert len(set(result["worker"])) == 2
    # To the scheduler, to one worker, and from that to the other.
    assert sum(sent) / habitat.nbytes == pytest.approx(3, abs=0.5)
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]


def test_an_adaptive_cluster_grows_from_no_workers():
    """With Dask's own rule for how much waiting work calls for a worker."""
    with threaded_cluster(0) as workers, distributed.Client(workers, set_as_default=False) as client:
        workers.adapt(minimum=0, maximum=4, interval="100ms")
        over = {"a": range(100), "b": [0]}
        result = toys.run(toys.job(toys.add_naming_worker, 0.15, cpu_chunk=1), over, scheduler=client)
    np.testing.assert_array_equal(result["total"], 10 * np.arange(100) + 0.5)
    assert len(set(result["worker"])) >= 3


def test_a_gpu_sweep_is_shared_and_stored_as_it_goes(tmp_path, monkeypatch):
    """The cards are mocks: CPU devices that claim 80 GB, which would hold the whole sweep."""
    from spread._sweep import on_worker

    monkeypatch.setattr(on_worker, "devices_for", lambda kind: jax.local_devices(backend="cpu"))
    monkeypatch.setattr(on_worker, "free_bytes", lambda device: 80e9)
    monkeypatch.setattr("spread._sweep.cluster.Cluster.least_seconds", 0.01)
    with threaded_cluster(3) as workers:
        job, over = toys.job(toys.add_naming_worker, 0.02), {"a": range(3000), "b": [0]}
        result = toys.run(job, over, scheduler=workers.scheduler_address, device="gpu", checkpoint=tmp_path)
    np.testing.assert_array_equal(result["total"], 10 * np.arange(3000) + 0.5)
    _, sets = np.unique(result["worker"], return_counts=True)
    assert len(sets) == 3 and sets.min() > 300
    assert len(list(tmp_path.glob("*.npz"))) >= 48

"""`JAX_PLATFORMS=cuda` leaves JAX without a CPU."""

from types import SimpleNamespace

import jax
import pytest

import spread
from spread._sweep.devices import devices_for


def test_work_for_the_host_goes_to_the_default_device_but_a_request_for_the_cpu_is_refused(monkeypatch):
    card = SimpleNamespace(platform="gpu")

    def local_devices(backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu. Available backends are ['cuda']")
        return [card]

    monkeypatch.setattr(jax, "local_devices", local_devices)
    assert devices_for("cpu") == [card]
    with pytest.raises(spread.ModelError, match="add cpu to JAX_PLATFORMS"):
        spread.speed(spread.load("triatomine"), device="cpu")

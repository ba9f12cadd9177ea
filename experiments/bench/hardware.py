"""The machine that the benchmarks run on."""

import os
import platform
from pathlib import Path

import psutil


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def hardware() -> str:
    import jax

    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    processor = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "")
    cards = [device.device_kind for device in jax.devices() if device.platform != "cpu"]
    memory = f"{psutil.virtual_memory().total / 1e9:.0f} GB"
    return f"{processor or platform.machine()}, {core_count()} cores, {memory}, {', '.join(cards) or 'no GPU'}"

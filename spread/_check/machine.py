"""The versions and the devices that a check ran on."""

import platform
from importlib.metadata import version

from spread._errors import ModelError
from spread._sweep.devices import core_count, devices_for
from spread._version import __version__


def has_device(kind: str) -> bool:
    try:
        return bool(devices_for(kind))
    except ModelError:
        return False


def versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpy", "scipy"))
    return f"spread {__version__}, Python {platform.python_version()}, {libraries}, on {platform.platform()}"


def description(kind: str) -> str:
    cpu = f"{platform.machine()} CPU, {core_count()} core(s)"
    if kind == "cpu":
        return cpu
    return f"{', '.join(device.device_kind for device in devices_for(kind))}, beside an {cpu}"

"""The options that every verb takes for where and how it runs."""

from os import PathLike
from typing import Any, TypedDict


class SweepOptions(TypedDict, total=False):
    device: str | None  # "cpu" or "gpu"; by default, the best that JAX has
    precision: str  # "float64" (the default) or "float32"
    checkpoint: str | PathLike[str] | None  # a folder that keeps finished chunks
    scheduler: Any  # a Dask scheduler's address, or a Client
    progress: bool  # a progress bar on standard error, once the work has taken a second

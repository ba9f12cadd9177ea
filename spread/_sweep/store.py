"""The arrays of a sweep's results, which chunks are written straight into."""

import threading
from collections.abc import Mapping

import numpy as np

Layout = dict[str, tuple[str, tuple[int, ...]]]  # each variable's dtype.kind, and its shape per set


class Store:
    """Results for the sets `rows`. Their shapes are learnt from the first chunk. Threads may write at once."""

    def __init__(self, rows: range) -> None:
        self._rows = rows
        self._arrays: dict[str, np.ndarray] = {}
        self._allocating = threading.Lock()

    def write(self, start: int, arrays: Mapping[str, np.ndarray]) -> None:
        with self._allocating:
            if not self._arrays:
                self._arrays = {name: self._allocate(array) for name, array in arrays.items()}
        if _shapes(arrays) != _shapes(self._arrays):
            raise ValueError(f"one job's chunks hold different arrays: {_shapes(arrays)} and {_shapes(self._arrays)}")
        at = start - self._rows.start
        for name, array in arrays.items():
            self._arrays[name][at : at + len(array)] = array

    def read(self, rows: range) -> dict[str, np.ndarray]:
        """Views, not copies, of all but text."""
        part = slice(rows.start - self._rows.start, rows.stop - self._rows.start)
        return {k: v[part].astype(str) if v.dtype == object else v[part] for k, v in self._arrays.items()}

    def _allocate(self, array: np.ndarray) -> np.ndarray:
        # Text is stored as objects, since a later chunk may have longer strings.
        return np.empty((len(self._rows), *array.shape[1:]), object if array.dtype.kind == "U" else array.dtype)


def layout_of(arrays: Mapping[str, np.ndarray]) -> Layout:
    return {name: (array.dtype.kind, array.shape[1:]) for name, array in arrays.items()}


def _shapes(arrays: Mapping[str, np.ndarray]) -> dict[str, tuple[int, ...]]:
    return {name: array.shape[1:] for name, array in arrays.items()}

"""Checkpoints: a folder that keeps the finished sets of one sweep.

Format 1 is `checkpoint.json`, which says what is being computed, and a file `part<p>-sets<start>-<stop>.npz` for
each finished span of sets. A file's name gives its rows, so nothing depends on how the work was cut into chunks.
A verb that runs several jobs numbers them as parts.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from spread._errors import ModelError
from spread._files import DRAFT_PREFIX, replacing, unwritable
from spread._sweep.design import Design
from spread._sweep.store import Store

CHECKPOINT_FORMAT = 1
_MANIFEST, _LOCK, _SEAL = "checkpoint.json", "checkpoint.lock", "_seal"
_SPAN_FILE = re.compile(r"part(\d+)-sets(\d+)-(\d+)\.npz")
_IF_IT_DIFFERS = {
    "work": "another model, verb or arguments",
    "design": "other parameter sets",
    "precision": "another precision",
}


def manifest_of(identity: str, design: Design, precision: str) -> dict[str, Any]:
    sets = hashlib.sha256(json.dumps([list(design.columns), design.shape, design.is_table]).encode())
    for column in design.given.values():
        sets.update(np.ascontiguousarray(column, dtype="<f8").data)
    return {
        "format": CHECKPOINT_FORMAT,
        "work": hashlib.sha256(identity.encode()).hexdigest(),
        "design": sets.hexdigest(),
        "precision": precision,
        "sets": design.count,
    }


class Checkpoint:
    def __init__(self, folder: Path, manifest: dict[str, Any], part: int) -> None:
        self._folder, self._manifest, self._part = folder, manifest, part

    @contextmanager
    def held(self) -> Iterator["Checkpoint"]:
        """Make or open the folder, for this run alone. The system frees the lock however the process ends."""
        with ExitStack() as stack:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(self._folder / _LOCK, timeout=0))
                self._claim()
                for draft in self._folder.glob(f"{DRAFT_PREFIX}*.npz"):
                    draft.unlink()
            except filelock.Timeout:
                raise self._refusal("is in use by another run; wait for that one, or use another folder") from None
            except FileExistsError:
                raise self._refusal("is a file; name a folder") from None
            except OSError as error:
                raise unwritable(self._folder, error) from error
            yield self

    def restore(self, store: Store) -> list[range]:
        """Copy the sound files into `store`, and say which rows they hold. Damaged ones are removed."""
        restored = []
        for path, part, rows in self._span_files():
            if part != self._part:
                continue
            if arrays := self._read(path):
                store.write(rows.start, arrays)
                restored.append(rows)
            else:
                try:
                    path.unlink()
                except OSError as error:
                    raise unwritable(path, error) from error
        return restored

    def keep(self, rows: range, arrays: Mapping[str, np.ndarray]) -> None:
        path = self._folder / f"part{self._part}-sets{rows.start:010}-{rows.stop:010}.npz"
        sealed: dict[str, Any] = {**arrays, _SEAL: np.array(self._seal(path, arrays))}
        try:
            with replacing(path) as draft:
                np.savez(draft, **sealed)
        except ModelError as error:
            raise ModelError(f"{error}; the sets stored so far are kept, and the same command carries on") from error

    def _claim(self) -> None:
        path = self._folder / _MANIFEST
        try:
            found = json.loads(path.read_bytes())
            number = found["format"]
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            # The seals show whose the files are, so a lost manifest loses no work.
            files = self._span_files()
            if (files or path.exists()) and not any(self._read(file) for file, _, _ in files):
                raise self._refusal(f"has a damaged or foreign {_MANIFEST}; use another folder") from None
            with replacing(path) as draft:
                draft.write_text(json.dumps(self._manifest, indent=2) + "\n")
            return
        if number != CHECKPOINT_FORMAT:
            raise self._refusal(f"has format {number}, and this version reads {CHECKPOINT_FORMAT}; upgrade spread")
        for key, difference in _IF_IT_DIFFERS.items():
            if found.get(key) != self._manifest[key]:
                raise self._refusal(f"belongs to a run with {difference}; use another folder, or delete this one")

    def _span_files(self) -> list[tuple[Path, int, range]]:
        matches = ((path, _SPAN_FILE.fullmatch(path.name)) for path in sorted(self._folder.iterdir()))
        return [(path, int(match[1]), range(int(match[2]), int(match[3]))) for path, match in matches if match]

    def _read(self, path: Path) -> dict[str, np.ndarray] | None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            return arrays if arrays.pop(_SEAL) == self._seal(path, arrays) else None
        except Exception:  # damage surfaces as almost any error of zipfile, or of NumPy's header parser
            return None

    def _seal(self, path: Path, arrays: Mapping[str, np.ndarray]) -> str:
        """Ties a file to its sweep, rows and shapes. The zip format's own checksums cover the numbers."""
        layout = sorted((name, array.dtype.str, array.shape) for name, array in arrays.items())
        sweep = [self._manifest[key] for key in _IF_IT_DIFFERS]
        return hashlib.sha256(json.dumps([sweep, path.name, layout]).encode()).hexdigest()

    def _refusal(self, complaint: str) -> ModelError:
        return ModelError(f"checkpoint: {self._folder} {complaint}")

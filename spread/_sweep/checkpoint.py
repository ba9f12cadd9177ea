"""Checkpoints: a folder that keeps the finished sets of one sweep.

Format 1 is `checkpoint.json`, which says what is being computed, and a file `part0-sets<start>-<stop>.npz` for
each finished span of sets. A file's name gives its rows, so nothing depends on how the work was cut into chunks.
A file also names the job's revision and the version of spread that computed it; the first release wrote neither.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from spread._errors import ModelError
from spread._files import DRAFT_PREFIX, replacing, unwritable
from spread._sweep.design import Design
from spread._sweep.store import Layout, layout_of
from spread._version import __version__

CHECKPOINT_FORMAT = 1
_MANIFEST, _LOCK = "checkpoint.json", "checkpoint.lock"
_SEAL, _REVISION, _VERSION = "_seal", "_revision", "_version"
_SPAN_FILE = re.compile(r"part0-sets(\d{10})-(\d{10})\.npz")
_DIFFERENCES = {
    "work": "another model, verb or arguments",
    "design": "other parameter sets",
    "precision": "another precision",
}


def build_manifest(identity: str, design: Design, precision: str) -> dict[str, Any]:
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


class Span(NamedTuple):
    """What a stored file holds, without its arrays."""

    rows: range
    layout: Layout
    revision: int
    version: str


class _Contents(NamedTuple):
    arrays: dict[str, np.ndarray]
    revision: int
    version: str


class Checkpoint:
    def __init__(self, folder: Path, manifest: dict[str, Any], revision: int) -> None:
        self.folder, self.revision, self._manifest = folder, revision, manifest

    @contextmanager
    def held(self) -> Iterator["Checkpoint"]:
        """Make or open the folder, for this run alone. The system frees the lock however the process ends."""
        with ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(self.folder / _LOCK, timeout=0))
                self._check_manifest()
                for draft in self.folder.glob(f"{DRAFT_PREFIX}*.npz"):
                    draft.unlink()
            except filelock.Timeout:
                raise self._refusal("is in use by another run; wait for that one, or use another folder") from None
            except FileExistsError:
                raise self._refusal("is a file; name a folder") from None
            except OSError as error:
                raise unwritable(self.folder, error) from error
            yield self

    def spans(self) -> list[Span]:
        """The undamaged files of this sweep. Damaged ones are removed."""
        undamaged = []
        for path, rows in self._span_files():
            if (found := self._read(path)) is None:
                self.remove(rows)
            elif found.revision > self.revision:
                raise self._refusal(f"was computed by spread {found.version}, which corrects this one; upgrade spread")
            else:
                undamaged.append(Span(rows, layout_of(found.arrays), found.revision, found.version))
        return undamaged

    def read(self, rows: range) -> dict[str, np.ndarray]:
        if (found := self._read(self._path(rows))) is None:
            raise self._refusal("changed while this run was reading it; the same command carries on")
        return found.arrays

    def keep(self, rows: range, arrays: Mapping[str, np.ndarray]) -> None:
        path = self._path(rows)
        stamps = {_SEAL: self._seal(path, arrays), _REVISION: self.revision, _VERSION: __version__}
        stamped: dict[str, Any] = {**arrays, **stamps}
        try:
            with replacing(path) as draft:
                np.savez(draft, **stamped)
        except ModelError as error:
            raise ModelError(f"{error}; the sets stored so far are kept, and the same command carries on") from error

    def remove(self, rows: range) -> None:
        try:
            self._path(rows).unlink(missing_ok=True)
        except OSError as error:
            raise unwritable(self._path(rows), error) from error

    def _path(self, rows: range) -> Path:
        return self.folder / f"part0-sets{rows.start:010}-{rows.stop:010}.npz"

    def _check_manifest(self) -> None:
        """Check that the folder's manifest is this sweep's, or write one if there is none."""
        path = self.folder / _MANIFEST
        try:
            found = json.loads(path.read_bytes())
            number = found["format"]
        except (FileNotFoundError, ValueError, TypeError, KeyError, RecursionError):
            # Each file's seal shows which sweep it belongs to, so a lost manifest loses no work.
            files = self._span_files()
            if (files or path.exists()) and not any(self._read(file) for file, _ in files):
                raise self._refusal(f"has a damaged or foreign {_MANIFEST}; use another folder") from None
            with replacing(path) as draft:
                draft.write_text(json.dumps(self._manifest, indent=2) + "\n")
            return
        if number != CHECKPOINT_FORMAT:
            raise self._refusal(f"has format {number}, and this version reads {CHECKPOINT_FORMAT}; upgrade spread")
        for key, difference in _DIFFERENCES.items():
            if found.get(key) != self._manifest[key]:
                raise self._refusal(f"belongs to a run with {difference}; use another folder, or delete this one")

    def _span_files(self) -> list[tuple[Path, range]]:
        matches = ((path, _SPAN_FILE.fullmatch(path.name)) for path in sorted(self.folder.iterdir()))
        return [(path, range(int(match[1]), int(match[2]))) for path, match in matches if match]

    def _read(self, path: Path) -> _Contents | None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            seal, revision, version = arrays.pop(_SEAL), arrays.pop(_REVISION, 0), arrays.pop(_VERSION, "")
            return _Contents(arrays, int(revision), str(version)) if seal == self._seal(path, arrays) else None
        except Exception:  # damage surfaces as almost any error of zipfile, or of NumPy's header parser
            return None

    def _seal(self, path: Path, arrays: Mapping[str, np.ndarray]) -> str:
        """A hash that ties a file to its sweep, rows and shapes. The zip format's own checksums cover the numbers."""
        layout = sorted((name, array.dtype.str, array.shape) for name, array in arrays.items())
        sweep = [self._manifest[key] for key in _DIFFERENCES]
        return hashlib.sha256(json.dumps([sweep, path.name, layout]).encode()).hexdigest()

    def _refusal(self, complaint: str) -> ModelError:
        return ModelError(f"checkpoint: {self.folder} {complaint}")

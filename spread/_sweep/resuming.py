"""Carrying on from a checkpoint that an earlier version may have begun."""

import logging

from spread._sweep.backlog import Backlog
from spread._sweep.checkpoint import Checkpoint
from spread._sweep.store import Layout, Store, layout_of
from spread._version import __version__

_notices = logging.getLogger("spread")


class Resumption:
    """Decides which stored sets are used, and which are computed again.

    A span is used if it has the job's revision, and the variables and shapes that the job gives. Only a computed
    chunk shows those, so spans enter the store after the first one. The others stay on disk until the sweep is whole.
    """

    def __init__(self, checkpoint: Checkpoint, store: Store, count: int) -> None:
        self._checkpoint, self._store, self._count = checkpoint, store, count
        spans = checkpoint.spans()
        self._unread = [span for span in spans if span.revision == checkpoint.revision]
        self._outdated = {span.rows for span in spans if span.revision != checkpoint.revision}
        self._used: list[range] = []
        self.backlog = Backlog(count, [span.rows for span in self._unread])
        self._planned = self.backlog.spans
        never_stored = Backlog(count, [span.rows for span in spans]).sets
        self._announce(self.backlog.sets - never_stored, "this version of spread corrects the method that gave them")
        if not self.backlog.sets:
            layout = self._unread[0].layout
            if all(span.version == __version__ and span.layout == layout for span in self._unread):
                self._restore(layout)

    @property
    def needs_a_trial(self) -> bool:
        """Whether every set is stored, but by another version, so that a chunk must be computed to compare shapes."""
        return bool(self._unread) and not self.backlog.sets

    def keep(self, rows: range) -> None:
        """Save newly computed sets. The first of them bring in the stored ones, and may add to the backlog."""
        if self._unread:
            reason = self._restore(layout_of(self._store.read(rows)))
            self._announce(Backlog(self._count, self._used + self._planned).sets, reason)
            for span in reversed(Backlog(self._count, [*self._used, *self._planned, rows]).spans):
                self.backlog.give_back(span)
            if not any(gap.start < rows.stop and rows.start < gap.stop for gap in self._gaps()):
                return  # these sets were computed only to compare shapes, and are stored already
        self._checkpoint.keep(rows, self._store.read(rows))
        self._outdated.discard(rows)  # a file of these very rows has just been replaced

    def remove_outdated(self) -> None:
        """Call this once every set is stored."""
        for rows in self._outdated:
            self._checkpoint.remove(rows)

    def _gaps(self) -> list[range]:
        return Backlog(self._count, self._used).spans

    def _restore(self, layout: Layout) -> str:
        """Copy the spans that have `layout` into the store, and say how any others differ."""
        differing: set[str] = set()
        for span in self._unread:
            if span.layout == layout:
                self._store.write(span.rows.start, self._checkpoint.read(span.rows))
                self._used.append(span.rows)
            else:
                self._outdated.add(span.rows)
                differing |= {name for name in layout | span.layout if layout.get(name) != span.layout.get(name)}
        self._unread = []
        return f"this version of spread stores other variables or grids ({', '.join(sorted(differing))})"

    def _announce(self, sets: int, reason: str) -> None:
        if sets:
            _notices.warning(
                f"checkpoint: {sets:,} set(s) in {self._checkpoint.folder} will be computed again, because {reason}"
            )

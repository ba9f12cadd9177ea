"""The sets that are still to be handed out."""

from collections import deque
from collections.abc import Iterable


class Backlog:
    """A queue of spans of rows. They are cut only between chunks, so each set always falls in the same chunk."""

    def __init__(self, count: int, finished: Iterable[range] = ()) -> None:
        self._spans: deque[range] = deque()
        self.sets, reached = 0, 0
        for span in [*sorted(finished, key=lambda span: span.start), range(count, count)]:
            if span.start > reached:
                self._spans.append(range(reached, span.start))
                self.sets += span.start - reached
            reached = max(reached, span.stop)

    def take(self, most: float, chunk: int) -> range:
        """The next whole chunks: at least one, and otherwise no more than `most` sets."""
        span, length = self._spans.popleft(), max(1, int(most // chunk)) * chunk
        self.sets -= len(span)
        self.give_back(span[length:])
        return span[:length]

    @property
    def spans(self) -> list[range]:
        return list(self._spans)

    def give_back(self, span: range) -> None:
        if span:
            self._spans.appendleft(span)
            self.sets += len(span)

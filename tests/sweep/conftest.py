from contextlib import contextmanager

import pytest


@pytest.fixture
def full_disk():
    """A block within which the system refuses to let any file grow past `size` bytes."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def beyond(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return beyond

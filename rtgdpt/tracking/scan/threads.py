"""Keeping the matrix libraries to one thread."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """Calibration's matrices are small, and on a busy computer their threads only wait for each other."""
    with threadpool_limits(1):
        yield
